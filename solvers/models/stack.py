"""A table's fitted models in order, each with its fill. Later ones build on earlier ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Mask
from solvers.models.estimator import Fill, Fitted, View
from solvers.monitor import Checkpoint
from solvers.numerics.tables import column_means, column_sizes
from solvers.numerics.timeline import Timeline
from solvers.prepare.plan import Plan

# In standard deviations: how far beyond the observed range a logarithm is followed.
_LOG_REACH = 1.0


@dataclass(frozen=True)
class Member:
    name: str
    """The estimator's."""
    scale: int | None
    """The number of its scale in the plan, if it works on one."""
    fitted: Fitted


@dataclass(frozen=True)
class Levels:
    """By column, what the table was like that the models were fitted to."""

    centre: Array
    spread: Array
    ceilings: list[Array]
    """For each scale, the highest value that a model is believed."""
    unseen: Mask
    """The columns that had no observation."""

    @classmethod
    def of(cls, table: Array, plan: Plan) -> "Levels":
        centre = column_means(table)
        highest = np.fmax.reduce(table, axis=(0, 1))
        ceilings = [np.nan_to_num(scale.forward(highest)) + _LOG_REACH for scale in plan.scales]
        return cls(centre, column_sizes(table - centre), ceilings, np.isnan(highest))


def _carry_on() -> None:
    """The checkpoint of work that is not to be interrupted."""


class Stack:
    """Any thread may read it, but only one may add to it."""

    def __init__(self, plan: Plan, levels: Levels, table: Array, timeline: Timeline | None) -> None:
        self.plan, self.levels, self.table, self.timeline = plan, levels, table, timeline
        self.members: dict[str, Member] = {}
        """By their full names, which tell the scale too."""
        self._fills: dict[str, Fill] = {}
        self._values = [scale.forward(table) for scale in plan.scales]

    def full_name(self, name: str, scale: int | None) -> str:
        return name if scale is None else name + self.plan.scales[scale].ending

    def add(self, member: Member, fill: Fill) -> None:
        name = self.full_name(member.name, member.scale)
        self.members[name], self._fills[name] = member, fill

    def run(self, members: Iterable[Member], checkpoint: Checkpoint = _carry_on) -> "Stack":
        """Let models that have been fitted fill this table."""
        for member in members:
            checkpoint()
            self.add(member, member.fitted.predict(self.view(member.scale)))
        return self

    def on(self, table: Array) -> "Stack":
        """An empty stack for another table of this shape."""
        return Stack(self.plan, self.levels, table, self.timeline)

    def view(self, scale: int | None, checkpoint: Checkpoint = _carry_on) -> View:
        """What the next model on this scale is shown."""
        members = [own for own in self.members.values() if scale in (None, own.scale)]
        if scale is None:
            return View(
                self.table,
                self.timeline,
                self.plan,
                self.levels.centre,
                self.levels.spread,
                list(self.members),
                self.restored,
                lambda: list(self.leaders().values()),
                lambda values: self.on(values).run(members, checkpoint).view(None, checkpoint),
                checkpoint,
            )

        def with_values(values: Array) -> View:
            table = self.plan.scales[scale].backward(values)
            return self.on(table).run(members, checkpoint).view(scale, checkpoint)

        columns = self.table.shape[2]
        return View(
            self._values[scale],
            self.timeline,
            self.plan,
            np.zeros(columns),
            np.ones(columns),
            [member.name for member in members],
            lambda name: self._fills[self.full_name(name, scale)],
            lambda: self._with_deviations(scale)[-1:],
            with_values,
            checkpoint,
        )

    def restored(self, name: str) -> Fill:
        """A model's fill in the table's own units; from a scale, just its mean."""
        scale, fill = self.members[name].scale, self._fills[name]
        if scale is None:
            return fill
        return Fill(self._unscaled(fill.mean, scale).astype(np.float32))

    def leaders(self) -> dict[int, Fill]:
        """By scale, the leading fill in the table's own units.

        Its feature is the deviation that each series would have without the others.
        """
        leaders = {}
        for number, scale in enumerate(self.plan.scales):
            fills = self._with_deviations(number)
            if not fills:
                continue
            mean, deviation = self._unscaled(fills[-1].mean, number), fills[-1].deviation
            assert deviation is not None
            alone = np.ones_like(mean)
            for fill in fills:
                alone = fill.features.get("deviation alone", alone)
            slope = scale.slope(mean)
            leaders[number] = Fill(mean, deviation * slope, {"deviation alone": alone * slope})
        return leaders

    def _with_deviations(self, scale: int) -> list[Fill]:
        fills = (self._fills[name] for name, own in self.members.items() if own.scale == scale)
        return [fill for fill in fills if fill.deviation is not None]

    def _unscaled(self, values: Array, number: int) -> Array:
        scale = self.plan.scales[number]
        if scale.warp:
            values = np.minimum(values, self.levels.ceilings[number])
        return scale.backward(values)
