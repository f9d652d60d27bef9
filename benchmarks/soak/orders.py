"""The jobs of a soak. Each has data of its own whose gaps are known, whatever solves it."""

import io
import json
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from solvers.algebra import Array, Indices
from tests.support.problems import low_rank

Kind = Literal["tiny", "small", "medium", "large", "model", "applied", "sparse", "sparse applied"]
Fate = Literal["succeeded", "failed", "cancelled", "deleted"]

MODELS: dict[Kind, Kind] = {"applied": "model", "sparse applied": "sparse"}
"""For each kind of job that applies a model, the kind that fits it."""
OWNERS = ("lab", "ann", "bob")
TOLERANCE = 0.1
"""The relative error of a right answer. Another order's answer has one of about 1.4."""

# A side for each lane. A large result is stored in several steps.
_SIDES = {"tiny": 5, "small": 24, "medium": 50, "large": 100}
_CONVEX = {"method": "constraint", "parafac_components": 0}
_SPARSE_SHAPE, _SPARSE_CELLS = (300, 300, 300), 30_000
_NEW_SLICES, _PROBES = 4, 200


@dataclass(frozen=True)
class Problem:
    file: bytes
    cells: Indices
    """Some of the cells, one a row."""
    truth: Array
    observed: np.typing.NDArray[np.bool_]

    def is_solved_by(self, values: Array) -> bool:
        gaps = ~self.observed
        error = np.linalg.norm((values - self.truth)[gaps]) / np.linalg.norm(self.truth[gaps])
        return bool(error < TOLERANCE and (values == self.truth)[self.observed].all())


@dataclass
class Order:
    """One job that was asked for, and what must become of it."""

    number: int
    kind: Kind
    fate: Fate = "succeeded"
    job_id: str = ""

    @property
    def owner(self) -> str:
        """All but the tiny jobs are one owner's, so they pass any queue of those."""
        return OWNERS[1 + self.number % 2] if self.kind == "tiny" else OWNERS[0]

    @property
    def sparse(self) -> bool:
        return self.kind.startswith("sparse")

    @property
    def settings(self) -> dict[str, Any]:
        if self.kind in MODELS:
            return {}
        return _CONVEX if self.kind in _SIDES else {"parafac_components": 0}

    def problem(self) -> Problem:
        chance = np.random.default_rng(self.number)
        if self.sparse:
            return _sparse(chance, new=self.kind in MODELS)
        if self.kind in _SIDES:
            return _dense(*_shuffled(_SIDES[self.kind], chance))
        return _dense(*_slices(chance, new=self.kind in MODELS))


def npy(data: Array) -> bytes:
    file = io.BytesIO()
    np.save(file, data)
    return file.getvalue()


def _dense(data: Array, truth: Array) -> Problem:
    cells = np.indices(data.shape).reshape(data.ndim, -1).T
    return Problem(npy(data), cells, truth.ravel(), ~np.isnan(data).ravel())


@cache
def _cube(side: int) -> tuple[Array, Array]:
    return low_rank((side,) * 3, (1 if side < 10 else 2,) * 3, observed=0.9)


def _shuffled(side: int, chance: np.random.Generator) -> tuple[Array, Array]:
    """Other orders and signs of the slices, which leave the problem exactly as hard."""
    order = np.ix_(*(chance.permutation(side) for _ in range(3)))
    first, second, third = np.ix_(*chance.choice([-1.0, 1.0], (3, side)))
    data, truth = (array[order] * first * second * third for array in _cube(side))
    return data, truth


def _slices(chance: np.random.Generator, *, new: bool) -> tuple[Array, Array]:
    """Slices that all have the same factors along their other two modes."""
    across = np.random.default_rng(0).standard_normal((2, 2, 8))
    along = chance.standard_normal((2, _NEW_SLICES if new else 30))
    truth = np.einsum("ri,rj,rk->ijk", along, *across)
    return np.where(chance.random(truth.shape) < 0.8, truth, np.nan), truth


def _sparse(chance: np.random.Generator, *, new: bool) -> Problem:
    """The same of rank 1, and of so few cells that only the sparse solver is fit for it."""
    shape = (_NEW_SLICES if new else _SPARSE_SHAPE[0], *_SPARSE_SHAPE[1:])
    count, shared = _SPARSE_CELLS * shape[0] // _SPARSE_SHAPE[0], np.random.default_rng(0)
    sources = (chance, shared, shared)
    factors = [
        source.choice([-1, 1], size) * source.uniform(1, 2, size)
        for source, size in zip(sources, shape, strict=True)
    ]
    positions = chance.choice(np.prod(shape), count + _PROBES, replace=False)
    cells = np.stack(np.unravel_index(positions, shape), 1)
    truth = np.prod([factor[at] for factor, at in zip(factors, cells.T, strict=True)], 0)
    given = {"shape": shape, "indices": cells[:count].tolist(), "values": truth[:count].tolist()}
    asked = slice(-2 * _PROBES, None)
    observed = np.arange(len(cells)) < count
    return Problem(json.dumps(given).encode(), cells[asked], truth[asked], observed[asked])
