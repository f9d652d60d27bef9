"""From the data as given to a problem: structure, variables, transforms, bounds and limits."""
