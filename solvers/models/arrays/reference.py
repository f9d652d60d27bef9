"""The two models that need no tuning: per-mode means and the convex solution."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import ClassVar, Self

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.models.arrays.protocol import ONE_STEP, ArrayFit
from solvers.monitor import Checkpoint, Monitor
from solvers.numerics.blocks import one_thread
from solvers.settings import Settings
from solvers.validate.baseline import mode_means

_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class ModeMeans:
    tag: ClassVar[str] = "mode-means-1"
    family: ClassVar[str] = "means"
    ranks = None
    name = "per-mode means"
    description = "simple averages"
    stopping = ONE_STEP

    @property
    def options(self) -> dict[str, JsonValue]:
        return {}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return self

    def step_cost(self, shape: tuple[int, ...]) -> float:
        return len(shape) * (1e-4 + 3e-8 * prod(shape))

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        yield ArrayFit(mode_means(data).astype(np.float32))


@dataclass(frozen=True)
class Convex:
    """The `constraint` method."""

    settings: Settings

    tag: ClassVar[str] = "convex-1"
    family: ClassVar[str] = "convex"
    ranks = None
    name = "constraint"
    description = "a low-rank model"
    stopping = ONE_STEP

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"smooth": list(self.settings.smooth_modes)}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return self

    def step_cost(self, shape: tuple[int, ...]) -> float:
        cells = prod(shape)
        sides = [min(size, cells // size) for size in shape]
        iteration = sum(6e-5 + cells * (2e-9 + 4e-11 * n) + 5e-8 * n**2 for n in sides)
        return _MOST_ITERATIONS * iteration

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        from solvers.convex import solve_convex  # Slow to import, and a toy does without it.

        most = min(self.settings.max_iterations, _MOST_ITERATIONS)
        settings = self.settings.model_copy(update={"max_iterations": most})
        # A monitor of its own: its gaps certify this candidate, not the answer.
        with one_thread():
            fitted = solve_convex(data, settings, Monitor(lambda _: checkpoint())).fitted
        yield ArrayFit(fitted)
