"""A finished solve as results, summaries and pictures read it, wherever it is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from solvers import Axis
from solvers.algebra import Array, Indices, Mask, NamedArrays
from solvers.cells import Prediction
from solvers.components import Parafac, Tucker
from solvers.result import CellSample
from solvers.summary import Summary
from tensorfill.errors import InputError

Bound = Literal["lower", "upper"] | None


@dataclass(frozen=True)
class Entries:
    """Chosen cells. An observed one has its own value, also as both ends of its interval."""

    values: Array
    observed: Mask
    lower: Array | None
    upper: Array | None


def end_of(cells: Entries | Prediction, bound: Bound) -> Array:
    """The values, or one end of their intervals."""
    values = {None: cells.values, "lower": cells.lower, "upper": cells.upper}[bound]
    if values is None:
        raise InputError("not_computed", "There are no intervals: too few cells could be held out.")
    return values


@dataclass(frozen=True)
class Outline:
    """What the data were."""

    shape: tuple[int, ...]
    axes: Sequence[Axis]
    observed: int
    name: str | None = None


class Solution(Protocol):
    outline: Outline
    summary: Summary

    def entries(self, indices: Indices) -> Entries:
        """`indices` has one row a cell."""

    def whole(self, bound: Bound = None) -> Array: ...

    def singular_values(self) -> list[Array]: ...

    def tucker(self) -> Tucker: ...

    def parafac(self) -> Parafac | None: ...

    def held_out(self) -> CellSample | None: ...

    def model_arrays(self) -> NamedArrays | None: ...
