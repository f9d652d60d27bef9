"""The Tucker and PARAFAC forms of a result."""

from dataclasses import dataclass

from solvers.algebra import Array
from solvers.records import Record


@dataclass(frozen=True)
class Tucker:
    """`core` multiplied by `factors[k]` along each mode k approximates the completion.

    The factors' columns are orthonormal. A slice that the data say nothing about has a row of NaN.
    """

    core: Array
    factors: list[Array]
    singular_values: list[Array]
    """Each mode's leading singular values, including those below the rank cut."""


@dataclass(frozen=True)
class Parafac:
    """Components in descending weight; each factor's columns have unit norm."""

    weights: Array
    factors: list[Array]
    fit: float
    core_consistency: float | None


class ParafacSummary(Record):
    components: int
    fit: float
    core_consistency: float | None
