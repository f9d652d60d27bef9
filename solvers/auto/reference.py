"""The two models that need no tuning: per-mode means and the convex solution."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

from pydantic import JsonValue

from solvers.algebra import Array
from solvers.auto.model import ONE_STEP, Checkpoint, Fit
from solvers.convex import solve_convex
from solvers.monitor import Monitor
from solvers.settings import Settings
from solvers.trust.baseline import mode_means

_USUAL_ITERATIONS = 80


@dataclass(frozen=True)
class ModeMeans:
    name = "per-mode means"
    description = "simple averages"
    stopping = ONE_STEP

    @property
    def options(self) -> dict[str, JsonValue]:
        return {}

    def step_cost(self, shape: tuple[int, ...]) -> float:
        return len(shape) * (1e-4 + 3e-8 * prod(shape))

    def steps(self, data: Array, start: Fit | None, checkpoint: Checkpoint) -> Iterator[Fit]:
        yield Fit(mode_means(data))


@dataclass(frozen=True)
class Convex:
    """The `constraint` method, so that the blend is never worse than it."""

    settings: Settings

    name = "constraint"
    description = "a low-rank model"
    stopping = ONE_STEP

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"smooth": list(self.settings.smooth_modes)}

    def step_cost(self, shape: tuple[int, ...]) -> float:
        cells = prod(shape)
        sides = [min(size, cells // size) for size in shape]
        iteration = sum(6e-5 + cells * (2e-9 + 4e-11 * n) + 5e-8 * n**2 for n in sides)
        return _USUAL_ITERATIONS * iteration

    def steps(self, data: Array, start: Fit | None, checkpoint: Checkpoint) -> Iterator[Fit]:
        # A monitor of its own: its gaps certify this candidate, not the answer.
        yield Fit(solve_convex(data, self.settings, Monitor(lambda _: checkpoint())).fitted)
