"""A labelled tensor on its way to the solvers and back into a file."""
