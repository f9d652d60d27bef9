"""How far to trust a completion: hold-outs, the baseline, intervals and suspect cells."""

from solvers.trust.assessment import assess

__all__ = ["assess"]
