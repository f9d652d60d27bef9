"""Which of a table's columns are keys, times, values or descriptions, judged on Arrow arrays."""
