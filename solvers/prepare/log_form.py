"""Which tensors are logs, whose members each keep their own clock. No value is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.settings import Settings

# A fuller tensor costs little more than its rows, and its members can have their own models.
_FULLEST = 0.1
# With so few members at one time, there is little to learn across them at that time.
_FEW_AT_ONCE = 3
# A table of several variables is a log at this share of its cells, however many its members.
_NEARLY_EMPTY = 0.02
# Fewer rows in all, or to a member, show no course over time.
_LEAST_ROWS, _LEAST_OWN_ROWS = 30, 1.5


@dataclass(frozen=True)
class LogForm:
    """The modes of a log."""

    members: int
    time: int
    variables: int | None

    @classmethod
    def of(
        cls, shape: Sequence[int], observed: int, settings: Settings, axes: Sequence[Axis]
    ) -> "LogForm | None":
        """None unless it is a log, and the resolved settings allow the table models."""
        lines = [mode for mode, axis in enumerate(axes) if axis.kind == "line"]
        declared = (mode for mode, axis in enumerate(axes) if axis.kind == "variables")
        variables = settings.variables_mode(axes)
        if variables is None:
            variables = next(declared, None)
        members = sorted(set(range(len(axes))) - {*lines, variables})
        if len(lines) != 1 or len(members) != 1 or variables in lines:
            return None
        form = cls(members[0], lines[0], variables)
        if not form._obeys(settings):
            return None
        share, rows = observed / prod(shape), observed / form.width(shape)
        if share > _FULLEST or rows < max(_LEAST_ROWS, _LEAST_OWN_ROWS * shape[form.members]):
            return None
        alone = rows <= _FEW_AT_ONCE * shape[form.time]
        return form if alone or (variables is not None and share <= _NEARLY_EMPTY) else None

    def _obeys(self, settings: Settings) -> bool:
        of_arrays = settings.lambda_ or settings.gamma or settings.counting
        of_samples = settings.scatter is not None or settings.split_half is not None
        unordered = settings.smooth is not None and settings.smooth_modes != (self.time,)
        return not (of_arrays or of_samples or unordered)

    def width(self, shape: Sequence[int]) -> int:
        """The cells in a row."""
        return 1 if self.variables is None else shape[self.variables]

    def positions(self, axes: Sequence[Axis], shape: Sequence[int]) -> Array:
        """Of the times."""
        positions = axes[self.time].positions
        return np.arange(float(shape[self.time])) if positions is None else positions

    def renumbered(self, modes: Sequence[int]) -> "LogForm":
        """For a tensor that has mode k as its `modes[k]`."""
        variables = None if self.variables is None else modes[self.variables]
        return LogForm(modes[self.members], modes[self.time], variables)
