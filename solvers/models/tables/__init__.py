"""Models of a table's rows. Each is fitted once on each fold, and may build on earlier ones."""
