"""Fill the gaps in a DataFrame, a DataArray or an array, here or on a service."""
