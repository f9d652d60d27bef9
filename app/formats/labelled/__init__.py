"""The labelled tensor, which every format is read into and written from."""
