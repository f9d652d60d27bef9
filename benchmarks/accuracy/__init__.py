"""The accuracy of `auto` with default settings, for docs/auto.md."""
