"""The `auto` method: several models, compared on held-out cells and blended."""

from solvers.auto.memory import memory_bytes
from solvers.auto.solve import solve_auto

__all__ = ["memory_bytes", "solve_auto"]
