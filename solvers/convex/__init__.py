"""The convex methods: one ADMM driver, and the losses and penalties that plug into it."""

from solvers.convex.solve import solve_convex

__all__ = ["solve_convex"]
