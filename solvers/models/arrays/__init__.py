"""Models of a tensor as a whole. They improve step by step, and are raced under a budget."""
