"""The stored form of a sparse fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.axes import Axis, dump_axes, load_axes
from solvers.cells import Censored, Observations, Prediction
from solvers.errors import InputError
from solvers.factors import Parafac
from solvers.monitor import ProgressCallback
from solvers.packing import pack, unpack
from solvers.result import Completion
from solvers.sparse.encoding import check_indices, observations_of
from solvers.sparse.predictor import Predictor
from solvers.sparse.result import SparseCompletion
from solvers.stored import NamedArrays
from solvers.support import as_tensor

FORMAT = "sparse-cp-1"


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
class SparseModel:
    axes: tuple[Axis, ...]
    predictor: Predictor
    origin: Origin
    parafac: Parafac | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.predictor.encoding.shape

    def predict(self, indices: ArrayLike) -> Prediction:
        """At cells given one row a cell. An empty slice is taken for an average one."""
        cells = np.asarray(indices)
        check_indices(cells, self.shape)
        return self.predictor.predict(cells)

    def arrays(self) -> NamedArrays:
        parafac = self.parafac.arrays() if self.parafac else {}
        return {
            "format": np.asarray(FORMAT),
            "axes": dump_axes(self.axes),
            **pack(self.predictor, "predictor"),
            **pack(self.origin, "origin"),
            **{f"parafac.{name}": array for name, array in parafac.items()},
        }

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: ProgressCallback | None = None,
    ) -> Completion | SparseCompletion:
        """Fill new slices along one mode. The result is dense if `data` are."""
        from solvers.sparse.new_slices import fill_new_slices

        if isinstance(data, Observations):
            return fill_new_slices(self, data, axes, censored, progress)
        tensor = as_tensor(data)
        return fill_new_slices(self, observations_of(tensor), axes, censored, progress).dense(
            tensor
        )


def load(arrays: NamedArrays) -> SparseModel:
    parafac = {k.removeprefix("parafac."): arrays[k] for k in arrays if k.startswith("parafac.")}
    if "axes" not in arrays:
        raise InputError("the model is damaged: it has no array 'axes'")
    return SparseModel(
        load_axes(arrays["axes"]),
        unpack(Predictor, arrays, "predictor"),
        unpack(Origin, arrays, "origin"),
        Parafac.from_arrays(parafac) if parafac else None,
    )
