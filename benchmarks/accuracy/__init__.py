"""The accuracy of `auto` with default settings."""
