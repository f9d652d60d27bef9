"""Warns of gaps that the held-out cells do not stand for."""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.tables import nearest_observed
from solvers.prepare.problem import Problem
from solvers.summary import Notice
from solvers.validate.holdout import Fold, Holdout, TableHoldout
from solvers.validate.traits import Surroundings

_SAMPLED_GAPS = 50_000
_NOTABLE_SHARE = 0.05


def fold_surroundings(problem: Problem, fold: Fold) -> Surroundings:
    return Surroundings(fold.observed(problem.data), problem.structure.ordered)


def unjudged(problem: Problem, folds: Sequence[Fold], holdout: Holdout) -> list[Notice]:
    """The warning for gaps that lie much farther from the data than the held-out cells did."""
    gaps = np.flatnonzero(problem.gaps)
    total, gaps = len(gaps), gaps[:: len(gaps) // _SAMPLED_GAPS + 1]
    if total and problem.structure.unlinked and not problem.interleaved:
        first, second = (problem.axes[mode].name for mode in problem.structure.unlinked)
        message = (
            f"Along modes {first!r} and {second!r} the data fall into groups that share no "
            "observation. Fills between the groups are guesses that no held-out cell can judge, "
            "and may err by more than the estimate and the intervals say. If a mode is ordered, "
            "list it in 'smooth'."
        )
        return [Notice(code="beyond_validation", message=message)]
    if not total or not problem.structure.ordered:
        return []
    if isinstance(holdout, TableHoldout):
        real = _distances(problem, ~np.isnan(problem.data), gaps)
        held = [_distances(problem, fold.observed(problem.data), fold.cells) for fold in folds]
    else:
        real = Surroundings(~np.isnan(problem.data), problem.structure.ordered).beyond(gaps)
        held = [fold_surroundings(problem, fold).beyond(fold.cells) for fold in folds]
    share = _unmatched_share(real, np.concatenate(held))
    if share < _NOTABLE_SHARE:
        return []
    message = (
        f"About {share:.0%} of the gaps lie much farther from the observations than the held-out "
        "cells did. Their fills cannot be judged, and may err by more than the estimate and "
        "the intervals say. To leave such cells empty, set 'fill' to 'inside', or 'max_gap'."
    )
    return [Notice(code="beyond_validation", message=message)]


def _unmatched_share(real: Indices, held: Indices) -> float:
    """The share of the real distances for which there are no held-out ones of half the length."""
    lengths = np.unique(np.append(held, 0))

    def beyond(distances: Indices, limits: Indices) -> Array:
        return 1 - np.searchsorted(np.sort(distances), limits, "right") / len(distances)

    return float((beyond(real, 2 * lengths + 2) - beyond(held, lengths)).max())


def _distances(problem: Problem, observed: Mask, cells: Indices) -> Indices:
    """In rows, to the nearest observation of the same series."""
    table = problem.layout.table(observed)
    before, after = nearest_observed(table, problem.timeline.members if problem.timeline else None)
    count, rows = table.shape[1], np.arange(table.shape[1])[:, None]
    nearest = np.minimum(
        np.where(before < 0, count, rows - before), np.where(after == count, count, after - rows)
    )
    return np.asarray(problem.layout.tensor(nearest, observed.shape).ravel()[cells])
