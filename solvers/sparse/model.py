"""The stored form of a sparse fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import NamedArrays
from solvers.axes import Axis, load_axes
from solvers.cells import Censored, Observations, Prediction, check_indices
from solvers.components import Parafac
from solvers.monitor import ProgressCallback
from solvers.result import Completion, ListedCompletion
from solvers.sparse.origin import Origin, SparseFit
from solvers.sparse.predictor import Predictor
from solvers.stored.alignment import Alignment, align
from solvers.stored.listed import in_the_form_of
from solvers.stored.packing import Unpacker, pack_model

FORMAT = "sparse-cp-2"


@dataclass(frozen=True)
class SparseModel(SparseFit):
    def predict(self, indices: ArrayLike) -> Prediction:
        """At cells given one row a cell. An empty slice is taken for an average one."""
        cells = np.asarray(indices)
        check_indices(cells, self.shape)
        return self.predictor.predict(cells)

    def arrays(self) -> NamedArrays:
        return pack_model(
            FORMAT, self.axes, predictor=self.predictor, origin=self.origin, parafac=self.parafac
        )

    def align(self, axes: Sequence[Axis], shape: Sequence[int]) -> Alignment:
        return align(self.axes, self.shape, axes, shape)

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: ProgressCallback | None = None,
    ) -> Completion | ListedCompletion:
        """Fill new slices along one mode. The result is dense if `data` are."""
        from solvers.sparse.new_slices import fill_new_slices

        return in_the_form_of(
            data, lambda cells: fill_new_slices(self, cells, axes, censored, progress, SparseModel)
        )


def load(arrays: NamedArrays) -> SparseModel:
    stored = Unpacker(arrays)
    model = SparseModel(
        load_axes(stored.array("axes")),
        stored.value(Predictor, "predictor"),
        stored.value(Origin, "origin"),
        stored.optional(Parafac, "parafac"),
    )
    stored.finish()
    return model


def try_out(model: SparseModel) -> None:
    """Fill a cell of its own data again. Any error means that the model is damaged."""
    cell = np.array([[lookup.argmin() for lookup in model.predictor.encoding.lookups]])
    model.apply(Observations(model.shape, cell, model.predict(cell).values), model.axes)
