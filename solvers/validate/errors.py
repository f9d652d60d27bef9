"""Each variable's estimated error in its own gaps, beside that of its best simple fill."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.axes import Axis
from solvers.records import listing
from solvers.summary import BASELINES, Baseline, Notice, VariableError

# Held-out cells in a kind of gap that a variable does not have count only if there are no others.
_OTHER_KINDS = 1e-9
# The intervals may raise the held-out error by at most this factor.
_LARGEST_ADJUSTMENT = 4.0
# A variable is named unless its error is under this share of the simple fill's, or next to none.
_CLEARLY_BETTER = 0.98
_EXACT = 1e-4


@dataclass(frozen=True)
class VariableErrors:
    """By variable, over its held-out cells, in units of its spread."""

    rmse: Array
    margin: Array
    """The root mean square of their intervals' half-widths."""
    baselines: Indices
    """As places in `BASELINES`."""
    baseline_rmse: Array
    cells: Indices
    widest: Array
    """Its largest error. A half-width counts as no more, or one wild one would decide the mean."""

    @classmethod
    def of(
        cls,
        errors: Array,
        margins: Array,
        simple: Sequence[tuple[Baseline, Array]],
        variables: Indices,
        weights: Array,
        count: int,
    ) -> "VariableErrors":
        """`simple` has the simple fills' errors."""
        totals = np.bincount(variables, weights, count)

        def size(values: Array) -> Array:
            sums = np.bincount(variables, weights * np.square(values), count)
            overall = np.average(np.square(values), weights=weights)
            return np.sqrt(np.where(totals > 0, sums / np.maximum(totals, 1e-300), overall))

        theirs = np.array([size(values) for _, values in simple])
        names = np.array([BASELINES.index(name) for name, _ in simple])
        cells = np.bincount(variables, minlength=count)
        widest = np.where(cells > 0, 0.0, np.inf)
        np.maximum.at(widest, variables, np.abs(errors))
        margin = size(np.minimum(margins, widest[variables]))
        best = names[theirs.argmin(axis=0)]
        return cls(size(errors), margin, best, theirs.min(axis=0), cells, widest)

    def report(self, axis: Axis, unit: Array, own: Indices, margins: Array) -> list[VariableError]:
        """For gaps of these variables, whose intervals have these half-widths.

        Real gaps may be longer than the held-out ones, or lie in calmer times; the intervals know.
        """
        gaps = np.bincount(own, minlength=len(unit))
        ratio = self._widening(own, np.minimum(margins / unit[own], self.widest[own]))
        scale = unit * np.where(gaps > 0, ratio.clip(max=_LARGEST_ADJUSTMENT), 1)
        return [
            VariableError(
                label=axis.label(number),
                rmse=scale[number] * self.rmse[number],
                baseline=BASELINES[self.baselines[number]],
                baseline_rmse=scale[number] * self.baseline_rmse[number],
                gaps=int(gaps[number]),
                cells=int(self.cells[number]),
            )
            for number in range(len(unit))
        ]

    def implied(self, unit: Array, own: Indices, margins: Array) -> Array:
        """By variable, the error that such half-widths stand for, however wide they are."""
        return np.asarray(unit * self.rmse * self._widening(own, margins / unit[own]))

    def _widening(self, own: Indices, margins: Array) -> Array:
        """By variable, the size of these half-widths over that of the held-out cells'."""
        gaps, squares = (np.bincount(own, terms, len(self.rmse)) for terms in (None, margins**2))
        return np.asarray(np.sqrt(squares / np.maximum(gaps, 1)) / np.maximum(self.margin, 1e-300))

    def verdict(self, rows: Sequence[VariableError]) -> list[Notice]:
        weak = [
            row
            for row, error in zip(rows, self.rmse, strict=True)
            if row.gaps and error > _EXACT and row.rmse >= _CLEARLY_BETTER * row.baseline_rmse
        ]
        if not weak:
            return []
        listed = listing(
            [f"{r.label!r} ({r.rmse:.3g}; {r.baseline} {r.baseline_rmse:.3g})" for r in weak]
        )
        message = (
            f"On held-out cells the fill is no better than a simple one for {listed}. "
            "Expect no more of these fills than of that simple one."
        )
        return [Notice(code="no_better_than_baseline", message=message)]


def importance(variables: Indices, kinds: Indices, gaps: Array) -> Array:
    """Weights for held-out cells, given the real gaps' numbers by variable and kind."""
    held = np.zeros(gaps.shape)
    np.add.at(held, (variables, kinds), 1)
    # A variable without gaps is judged as if it had scattered ones.
    shares = gaps + (np.arange(gaps.shape[1]) == 0) * ~gaps.any(axis=1, keepdims=True)
    shares = shares / shares.sum(axis=1, keepdims=True)
    weights = shares * held.sum(axis=1, keepdims=True) / (held + 1) + _OTHER_KINDS
    return np.asarray(weights[variables, kinds])


def overall_rmse(rows: Sequence[VariableError]) -> float | None:
    """Over all gaps, if there are any."""
    errors, gaps = np.array([(row.rmse, row.gaps) for row in rows]).T
    peak = errors.max() or 1.0
    return (
        float(peak * np.sqrt(np.average(np.square(errors / peak), weights=gaps)))
        if gaps.any()
        else None
    )
