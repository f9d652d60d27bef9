"""What a sparse fit leaves for new slices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.axes import Axis
from solvers.components import Parafac
from solvers.sparse.predictor import Predictor


@dataclass(frozen=True)
class Origin:
    """What new slices need to know about the job."""

    baseline: int
    linear: int
    """Which of the fits is the baseline, and which gives the factors."""
    rank_threshold: float
    most_ranks: tuple[int, ...]
    nonnegative: bool
    given_bounds: bool
    ignored: tuple[int, ...]
    """The modes along which cells were held out together."""

    def transposed(self, order: Sequence[int]) -> "Origin":
        """For data in which mode k is `order[k]`."""
        most = tuple(self.most_ranks[mode] for mode in np.argsort(order))
        return replace(self, most_ranks=most, ignored=tuple(order[mode] for mode in self.ignored))


@dataclass(frozen=True)
class SparseFit:
    axes: tuple[Axis, ...]
    predictor: Predictor
    origin: Origin
    parafac: Parafac | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.predictor.encoding.shape
