"""The stored model of a dense tensor, and how it fills new slices."""
