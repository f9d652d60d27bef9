"""What a model of a table's rows must offer. `catalogue.py` lists the models.

They work on arrays of members x rows x columns. Members, such as the countries of a panel, share
their parameters. A model predicts a gap from the observations, and an observed cell from all the
others, so that the next model can go on with what it leaves unexplained.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self

from solvers.algebra import Array, Indices
from solvers.monitor import Checkpoint
from solvers.numerics.timeline import Timeline
from solvers.prepare.plan import Plan


@dataclass(frozen=True)
class Fill:
    """A model's prediction for every cell of a table."""

    mean: Array
    deviation: Array | None = None
    """By the model's own account. The last model on a scale that gives one leads that scale:
    later models, and the widths of the intervals, start from its fill."""
    features: Mapping[str, Array] = field(default_factory=dict)
    """Anything else that later models may use."""


@dataclass(frozen=True)
class View:
    """What a model is shown, on its own scale."""

    values: Array
    """With NaN in the gaps, and in the cells that are held out."""
    timeline: Timeline | None
    plan: Plan
    centre: Array
    spread: Array
    """With `centre`, by column, as they were in the table that the models were fitted to."""
    earlier: Sequence[str]
    """The names of the models before this one."""
    parent: Callable[[str], Fill]
    """The fill of one of those."""
    leaders: Callable[[], list[Fill]]
    """The leading fill so far: of the model's scale or, if it has none, of each scale."""
    with_values: Callable[[Array], "View"]
    """The view of another table of this shape, after the earlier models have filled it."""
    checkpoint: Checkpoint

    @property
    def members(self) -> Indices | None:
        """In a log, each row's member."""
        return self.timeline.members if self.timeline else None


class Fitted(Protocol):
    """A frozen dataclass of arrays and numbers, which is all that a stored model keeps of it."""

    tag: ClassVar[str]
    """Its name in a stored model. If its fields or their meaning change, so must this."""
    fills_empty_series: ClassVar[bool]

    def predict(self, view: View) -> Fill:
        """For the table that it was fitted to, or for new rows or members."""


class Estimator(ABC):
    """A kind of model. Its instances are `Fitted`."""

    tag: ClassVar[str]
    name: ClassVar[str]
    description: ClassVar[str]
    """In plain words, such as "similar rows"."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The names of the models that it builds on."""
    scaled: ClassVar[bool] = True
    """Whether it is fitted on each of the plan's scales, or else once, to the table as it is."""
    seconds_a_cell: ClassVar[float] = 1e-6
    """A nominal price for one core. No clock is read, so that one seed gives one answer."""
    fills_empty_series: ClassVar[bool] = False
    """Whether it can fill a series that has no observation at all."""
    lends_to_folds: ClassVar[int | None] = None
    """If there are at least this many, they wait for the fit to all cells, and get it as `like`."""
    pools_folds: ClassVar[bool] = False
    """Whether the fit to all cells is better made from the folds' fits, by `pooled`."""

    @classmethod
    def suits(cls, view: View) -> bool:
        """Whether it has anything to say about this table."""
        return True

    @classmethod
    def cost(cls, view: View) -> float:
        """The nominal seconds of one fit."""
        return cls.seconds_a_cell * view.values.size

    @classmethod
    @abstractmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        """`like` may lend only what is too few numbers to flatter a hold-out."""

    @classmethod
    def pooled(cls, fits: Sequence[Self]) -> Self:
        """One model that does as well as these together."""
        return fits[0]

    @abstractmethod
    def predict(self, view: View) -> Fill: ...
