"""PARAFAC of a Tucker model: fitted on the small core, and mapped back to the data's modes."""

from solvers.parafac.decompose import fit_parafac

__all__ = ["fit_parafac"]
