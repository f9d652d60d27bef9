"""Series without any observation, which the models over time can say nothing about."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Mask
from solvers.table.branch import Branch, Fills


@dataclass(frozen=True)
class Inferred:
    cells: Mask
    values: Array
    deviations: Array

    @classmethod
    def from_other_variables(cls, table: Array, branch: Branch, fills: Fills) -> "Inferred | None":
        """In a panel, by regression on the member's other series, once those are filled."""
        gaps = np.isnan(table)
        if not (absent := np.broadcast_to(gaps.all(axis=1, keepdims=True), gaps.shape)).any():
            return None
        values, deviations = branch.from_rows(np.where(gaps & ~absent, fills.best, table))
        return cls(absent, values[absent], deviations[absent])

    @classmethod
    def from_other_members(cls, table: Array, unseen: Mask, fills: Fills) -> "Inferred":
        """Where each member's variables are columns; `unseen` is members x variables.

        The plan knows a column that a fold hides, so the models would do too well on that one.
        """
        filled = np.where(np.isnan(table), fills.best, table).reshape(-1, *unseen.shape)
        weights = ~unseen / np.maximum((~unseen).sum(axis=0), 1)
        mean = (weights * filled).sum(axis=1, keepdims=True)
        variance = (weights * np.square(filled - mean)).sum(axis=1).mean(axis=0)
        cells = np.isnan(table) & unseen.ravel()
        parts = (np.broadcast_to(part, filled.shape) for part in (mean, np.sqrt(variance)))
        return cls(cells, *(part.reshape(table.shape)[cells] for part in parts))

    def put_in(self, fill: Array) -> Array:
        fill = fill.copy()
        fill[self.cells] = self.values
        return fill

    def overrule(self, fills: Fills) -> Fills:
        """With the deviations of these cells."""
        deviation, alone = fills.deviation.copy(), fills.alone.copy()
        deviation[self.cells] = alone[self.cells] = self.deviations
        return replace(fills, deviation=deviation, alone=alone)
