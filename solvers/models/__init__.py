"""The models that `auto` can choose from, and the ensemble that blends them."""
