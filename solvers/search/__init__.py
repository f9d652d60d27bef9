"""The `auto` method: models are proposed, raced, confirmed on further folds and refitted."""
