"""The `tensorfill` command."""
