"""A finished solve as results, summaries and pictures read it, wherever it is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from solvers import Axis
from solvers.algebra import Array, Indices, Mask
from solvers.factors import Parafac, Tucker
from solvers.result import CellSample
from solvers.stored import NamedArrays
from solvers.summary import Summary

Bound = Literal["lower", "upper"] | None


@dataclass(frozen=True)
class Entries:
    """Chosen cells. An observed one has its own value, also as both ends of its interval."""

    values: Array
    observed: Mask
    lower: Array | None
    upper: Array | None

    def end(self, bound: Bound) -> Array | None:
        return {None: self.values, "lower": self.lower, "upper": self.upper}[bound]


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
