"""What a family of models must offer to take part in the selection."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from pydantic import JsonValue

from solvers.algebra import Array

Pulse = Callable[[], None]
"""Called often during long work. It raises `Interrupted` when the run must stop."""


class Interrupted(Exception):
    """The time limit was reached, or the run was cancelled."""


@dataclass(frozen=True)
class Fit:
    tensor: Array
    memory: Any = None
    """What the same model needs besides `tensor` to carry on from here, its `noise` included."""


@dataclass(frozen=True)
class Pace:
    """How long to follow a model's steps."""

    most: int
    patience: int
    """Stop after this many steps without a clear gain."""
    resolution: float
    """A gain below this share of the data's spread is not worth more steps."""


class Model(Protocol):
    """A model with all its options fixed, except for the number of steps."""

    @property
    def name(self) -> str: ...

    @property
    def pace(self) -> Pace: ...

    @property
    def options(self) -> dict[str, JsonValue]: ...

    def step_cost(self, shape: tuple[int, ...]) -> float:
        """Nominal seconds: a count of operations, priced for one core. No clock is read."""

    def steps(self, data: Array, start: Fit | None, pulse: Pulse) -> Iterator[Fit]:
        """Ever further refined fits to data of about unit size. None is changed afterwards."""
