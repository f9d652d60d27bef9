"""Accuracy, speed and reliability measurements; not part of the installed package."""
