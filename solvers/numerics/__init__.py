"""Arithmetic that the rest shares. It knows nothing of settings, models or results."""
