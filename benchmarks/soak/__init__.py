"""The service under faults and load, for docs/operations.md."""
