"""A completion in a bundle: how it is laid out, written and read back."""

import io
import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats import DenseCells, to_array
from app.store.bundles import Bundle, Draft, StoredCells
from solvers.algebra import Array
from solvers.result import CellSample, Completion, Parafac, Tucker
from solvers.summary import Progress

MOST_STEPS = 10_000


def write(draft: Draft, completion: Completion) -> None:
    tucker, parafac, assessment = completion.tucker, completion.parafac, completion.assessment
    draft.add_cells("fitted", DenseCells.of(completion.fitted))
    draft.add_cells("core", DenseCells.of(tucker.core))
    draft.add_bytes("factors", _pack(*tucker.factors))
    draft.add_bytes("spectrum", _pack(*tucker.singular_values))
    draft.add_bytes("history", json.dumps(dump_steps(completion.history)).encode())
    if parafac:
        consistency = [] if parafac.core_consistency is None else [parafac.core_consistency]
        quality = np.array([parafac.fit, *consistency])
        draft.add_bytes("parafac", _pack(quality, parafac.weights, *parafac.factors))
    if assessment:
        draft.add_cells("lower", DenseCells.of(assessment.lower))
        draft.add_cells("upper", DenseCells.of(assessment.upper))
    samples = {"held_out": assessment and assessment.held_out, "outliers": completion.outliers}
    for name, sample in samples.items():
        if sample:
            draft.add_bytes(name, _pack(sample.indices, sample.observed, sample.predicted))


def dump_steps(steps: Sequence[Progress]) -> list[dict[str, Any]]:
    """Of a very long history, evenly spaced steps, with the first and the last among them."""
    kept = np.linspace(0, len(steps) - 1, min(len(steps), MOST_STEPS)).round().astype(int)
    return [steps[index].model_dump(exclude_none=True) for index in kept]


def read_history(bundle: Bundle) -> list[Progress]:
    return [Progress.model_validate(step) for step in json.loads(bundle.read_bytes("history"))]


class StoredResult:
    """Reads each part only when it is asked for."""

    def __init__(self, bundle: Bundle, shape: tuple[int, ...]) -> None:
        self._bundle, self._shape = bundle, shape
        self.fitted = StoredCells(bundle, "fitted", shape)

    @cached_property
    def lower(self) -> StoredCells | None:
        return self._bound("lower")

    @cached_property
    def upper(self) -> StoredCells | None:
        return self._bound("upper")

    def singular_values(self) -> list[Array]:
        return self._unpack("spectrum")

    def tucker(self) -> Tucker:
        factors = self._unpack("factors")
        core = StoredCells(self._bundle, "core", tuple(factor.shape[1] for factor in factors))
        return Tucker(to_array(core), factors, self.singular_values())

    def stored_parafac(self) -> Parafac | None:
        if "parafac" not in self._names:
            return None
        quality, weights, *factors = self._unpack("parafac")
        fit, *consistency = quality.tolist()
        return Parafac(weights, factors, fit, consistency[0] if consistency else None)

    def held_out(self) -> CellSample | None:
        return self._sample("held_out")

    def outliers(self) -> CellSample | None:
        return self._sample("outliers")

    @cached_property
    def _names(self) -> set[str]:
        return self._bundle.names()

    def _bound(self, name: str) -> StoredCells | None:
        return StoredCells(self._bundle, name, self._shape) if name in self._names else None

    def _sample(self, name: str) -> CellSample | None:
        return CellSample(*self._unpack(name)) if name in self._names else None

    def _unpack(self, name: str) -> list[NDArray[Any]]:
        data = self._bundle.read_bytes(name)
        stream, arrays = io.BytesIO(data), []
        while stream.tell() < len(data):
            arrays.append(np.load(stream, allow_pickle=False))
        return arrays


def _pack(*arrays: NDArray[Any]) -> bytes:
    """One `.npy` after another."""
    stream = io.BytesIO()
    for array in arrays:
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()
