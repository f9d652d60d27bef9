"""A stored result, read back part by part."""

import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from app.formats import Cells, to_array
from app.store.bundles import Bundle
from app.store.cells import StoredCells
from app.store.packing import read_arrays, read_parafac, unpack
from solvers.algebra import Array
from solvers.cells import Prediction
from solvers.result import CellSample, ListedModel, Model, Parafac, Tucker
from solvers.stored.loading import load_model
from solvers.summary import Progress
from tensorfill.reading.cells import Values, stretches

Bound = Literal["lower", "upper"]

_CELLS_A_PREDICTION = 1 << 14
_REMEMBERED_BYTES = 16 << 20


def read_history(bundle: Bundle) -> list[Progress]:
    return [Progress.model_validate(step) for step in json.loads(bundle.read_bytes("history"))]


def read_model(bundle: Bundle) -> Model:
    return load_model(read_arrays(bundle, "model"))


# A result never changes, and a page asks for many slices of one.
_remembered_model = lru_cache(maxsize=4)(read_model)


def is_sparse(bundle: Bundle) -> bool:
    """Whether the result has no stored values, and answers from its model."""
    return "fitted" not in bundle.names


class StoredResult:
    def __init__(self, bundle: Bundle, shape: tuple[int, ...]) -> None:
        self.bundle, self.shape = bundle, shape

    @property
    def sparse(self) -> bool:
        return is_sparse(self.bundle)

    @property
    def fitted(self) -> Cells:
        return _Predicted(self, "values") if self.sparse else self._stored("fitted")

    @property
    def lower(self) -> Cells | None:
        return self.bound("lower")

    @property
    def upper(self) -> Cells | None:
        return self.bound("upper")

    def bound(self, name: Bound) -> Cells | None:
        if self.sparse:
            return None if self.predict(np.zeros(1, int)).lower is None else _Predicted(self, name)
        return self._stored(name) if name in self.bundle.names else None

    def predict(self, positions: NDArray[np.integer[Any]], *, intervals: bool = True) -> Prediction:
        """The model at C-order positions, in the positions' own shape."""
        if not self.sparse:
            wanted = self.bundle.names & {"lower", "upper"} if intervals else ()
            taken = {name: self._stored(name).take(positions) for name in ("fitted", *wanted)}
            return Prediction(taken["fitted"], taken.get("lower"), taken.get("upper"))
        flat = np.ravel(positions)
        ends = np.empty((3, flat.size))
        for start, stop in stretches(flat.size, _CELLS_A_PREDICTION):
            part = self._model.predict(np.stack(np.unravel_index(flat[start:stop], self.shape), 1))
            ends[0, start:stop] = part.values
            if part.lower is None or part.upper is None:
                intervals = False
            else:
                ends[1:, start:stop] = part.lower, part.upper
        values, lower, upper = ends.reshape(3, *np.shape(positions))
        return Prediction(values, lower, upper) if intervals else Prediction(values, None, None)

    def singular_values(self) -> list[Array]:
        return unpack(self.bundle, "spectrum")

    def tucker(self) -> Tucker:
        factors = unpack(self.bundle, "factors")
        core = StoredCells(self.bundle, "core", tuple(factor.shape[1] for factor in factors))
        return Tucker(to_array(core), factors, self.singular_values())

    def parafac(self) -> Parafac | None:
        return read_parafac(self.bundle)

    def held_out(self) -> CellSample | None:
        return self._sample("held_out")

    def outliers(self) -> CellSample | None:
        return self._sample("outliers")

    @cached_property
    def _model(self) -> ListedModel:
        read = _remembered_model if self.bundle.size("model") <= _REMEMBERED_BYTES else read_model
        return cast(ListedModel, read(self.bundle))

    def _stored(self, name: str) -> StoredCells:
        return StoredCells(self.bundle, name, self.shape)

    def _sample(self, name: str) -> CellSample | None:
        return CellSample(*unpack(self.bundle, name)) if name in self.bundle.names else None


@dataclass(frozen=True)
class _Predicted:
    """A sparse model's values, or one of their bounds, as `Cells`."""

    result: StoredResult
    part: Literal["values"] | Bound

    @property
    def shape(self) -> tuple[int, ...]:
        return self.result.shape

    def read(self, start: int, stop: int) -> Values:
        positions = np.arange(start, min(stop, math.prod(self.shape)))
        values: Values = getattr(self.result.predict(positions), self.part)
        return values
