"""Labels as people write them, read as times, positions or variables."""

from solvers.labels.meaning import axis_of

__all__ = ["axis_of"]
