"""The stored model of a dense tensor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import NamedArrays
from solvers.axes import Axis, load_axes
from solvers.cells import Censored, Observations
from solvers.components import Parafac
from solvers.models.arrays.carried import WAYS, Carried
from solvers.models.arrays.protocol import ArrayModel
from solvers.models.ensemble import Ensemble
from solvers.models.estimator import Fitted
from solvers.monitor import ProgressCallback
from solvers.prepare.support import Support
from solvers.prepare.variables import KINDS, Variables
from solvers.result import Completion
from solvers.settings import Settings
from solvers.stored.alignment import Alignment, align
from solvers.stored.packing import Families, Unpacker, pack_model
from solvers.stored.reference import Learning, Reference

FORMAT = "dense-5"


@dataclass(frozen=True)
class DenseModel(Learning):
    def arrays(self) -> NamedArrays:
        return pack_model(
            FORMAT,
            self.axes,
            shape=np.array(self.shape),
            settings=self.settings,
            reference=self.reference,
            ensemble=self.ensemble,
            parafac=self.parafac,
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
    ) -> Completion:
        # A job that only fits need not load it.
        from solvers.stored.apply import extend

        return extend(self, data, axes, censored, progress)


def load(arrays: NamedArrays) -> DenseModel:
    # It loads SciPy, which a job that only stores a model can do without.
    from solvers.models.catalogue import ARRAY_MODELS, TABLE_MODELS

    families: Families = {
        Fitted: TABLE_MODELS,
        ArrayModel: ARRAY_MODELS,
        Carried: WAYS,
        Variables: KINDS,
    }
    stored = Unpacker(arrays, families)
    model = DenseModel(
        load_axes(stored.array("axes")),
        tuple(map(int, stored.array("shape"))),
        stored.value(Settings, "settings"),
        stored.value(Reference, "reference"),
        stored.optional(Ensemble, "ensemble"),
        stored.optional(Parafac, "parafac"),
    )
    stored.finish()
    return model


def try_out(model: DenseModel) -> None:
    """Fill the last slice of its own data again. Any error means that the model is damaged."""
    reference = model.reference
    mode = 1 if reference.structure.variables == 0 else 0
    if model.ensemble and model.ensemble.table:
        mode = model.ensemble.table.plan.layout.rows[0]
    last = reference.completed.take([-1], axis=mode) * reference.spread + reference.centre
    last.flat[0] = np.nan
    axes, shape, kept = list(model.axes), list(model.shape), list(reference.kept)
    # Without its label, the slice counts as new.
    axes[mode] = replace(axes[mode].take(kept[mode][-1:]), labels=None)
    shape[mode], kept[mode] = 1, np.zeros(1, dtype=np.intp)
    model.apply(Support(tuple(shape), kept).pad(last), axes)
