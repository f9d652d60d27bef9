"""How far to trust a fill: folds, the blend, intervals and the report."""
