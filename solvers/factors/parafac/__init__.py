"""PARAFAC: searched for on a small core, then finished and judged on the observed cells."""

from solvers.factors.parafac.decompose import fit_parafac
from solvers.factors.parafac.scores import score_slices

__all__ = ["fit_parafac", "score_slices"]
