"""A fit as a format of plain arrays, and how it fills new data."""
