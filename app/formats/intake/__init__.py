"""The way in: recognising a file, its options and limits, and the child process."""
