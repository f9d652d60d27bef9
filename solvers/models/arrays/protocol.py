"""What a model of a whole tensor must offer to take part in the race."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from pydantic import JsonValue

from solvers.algebra import Array
from solvers.monitor import Checkpoint


@dataclass(frozen=True)
class ArrayFit:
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


class ArrayModel(Protocol):
    """A model with all its options fixed, except for the number of steps.

    It is hashable, and keeps nothing between calls: several threads may fit it at once.
    It is a frozen dataclass, whose fields are what a stored model keeps of it.
    """

    tag: ClassVar[str]
    """Its name in a stored model."""
    family: ClassVar[str]
    """What the proposals know it by."""

    @property
    def ranks(self) -> tuple[int, ...] | None:
        """Those of its fits, if they are fixed. Such a model only polishes its parent's fit."""

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        """The same model, for a tensor with more or fewer slices."""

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

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        """Ever further refined fits to `data`, which has NaN in its gaps.

        `start` is the model's own fit to fewer cells, or a fit of the candidate's parent. A model
        may ignore it. Neither `data` nor a fit that has been yielded may be changed.
        """
