"""What a family of models must offer to take part in the selection."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from pydantic import JsonValue

from solvers.algebra import Array

Checkpoint = Callable[[], None]
"""Called often during long work. It raises `Interrupted` when the run must stop."""


class Interrupted(Exception):
    """The time limit was reached, or the run was cancelled."""


@dataclass(frozen=True)
class Fit:
    tensor: Array
    state: Any = None
    """What else the model has learnt. A fit that has one is carried on rather than made afresh."""
    noise: float | None = None
    """The variance that it puts down to noise, if that falls as the fit settles."""


@dataclass(frozen=True)
class Stopping:
    """How long to follow a model's steps."""

    most: int
    patience: int = 1
    """Stop after this many steps without a clear gain."""
    resolution: float = 0.0
    """A gain below this share of the data's spread is not worth more steps."""


ONE_STEP = Stopping(most=1)


class Model(Protocol):
    """A model with all its options fixed, except for the number of steps.

    It is hashable, and keeps nothing between calls: several threads may fit it at once.
    """

    @property
    def name(self) -> str: ...

    @property
    def description(self) -> str:
        """In plain words, such as "a smooth low-rank model"."""

    @property
    def stopping(self) -> Stopping: ...

    @property
    def options(self) -> dict[str, JsonValue]: ...

    def step_cost(self, shape: tuple[int, ...]) -> float:
        """Nominal seconds: a count of operations, priced for one core. No clock is read."""

    def steps(self, data: Array, start: Fit | None, checkpoint: Checkpoint) -> Iterator[Fit]:
        """Ever further refined fits to `data`, which has NaN in its gaps.

        `start` is the model's own fit to fewer cells, or a fit of the candidate's parent. A model
        may ignore it. Neither `data` nor a fit that has been yielded may be changed.
        """
