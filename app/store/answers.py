"""A stored result, read back part by part."""

import json

import numpy as np

from app.formats import to_array
from app.store.bundles import Bundle
from app.store.cells import StoredCells
from app.store.packing import read_parafac, unpack
from solvers.algebra import Array
from solvers.result import CellSample, Parafac, Tucker
from solvers.stored import Model, load_model
from solvers.summary import Progress


def read_history(bundle: Bundle) -> list[Progress]:
    return [Progress.model_validate(step) for step in json.loads(bundle.read_bytes("history"))]


def read_model(bundle: Bundle) -> Model:
    with bundle.open("model") as file, np.load(file, allow_pickle=False) as arrays:
        return load_model(dict(arrays))


class StoredResult:
    def __init__(self, bundle: Bundle, shape: tuple[int, ...]) -> None:
        self.bundle, self._shape = bundle, shape
        self.fitted = StoredCells(bundle, "fitted", shape)

    @property
    def lower(self) -> StoredCells | None:
        return self._bound("lower")

    @property
    def upper(self) -> StoredCells | None:
        return self._bound("upper")

    def singular_values(self) -> list[Array]:
        return unpack(self.bundle, "spectrum")

    def tucker(self) -> Tucker:
        factors = unpack(self.bundle, "factors")
        core = StoredCells(self.bundle, "core", tuple(factor.shape[1] for factor in factors))
        return Tucker(to_array(core), factors, self.singular_values())

    def stored_parafac(self) -> Parafac | None:
        return read_parafac(self.bundle)

    def held_out(self) -> CellSample | None:
        return self._sample("held_out")

    def outliers(self) -> CellSample | None:
        return self._sample("outliers")

    def _bound(self, name: str) -> StoredCells | None:
        return StoredCells(self.bundle, name, self._shape) if name in self.bundle.names else None

    def _sample(self, name: str) -> CellSample | None:
        return CellSample(*unpack(self.bundle, name)) if name in self.bundle.names else None
