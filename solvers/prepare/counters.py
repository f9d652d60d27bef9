"""Series that only ever run one way, as a meter's readings do, are filled so."""

import numpy as np

from solvers.algebra import Array, Indices
from solvers.prepare.problem import Problem
from solvers.records import listing
from solvers.result import Estimate
from solvers.summary import Notice

# After this many moves one way and none back, the next goes back less than once in thirty times.
_LEAST_MOVES = 30


def keep_directions(problem: Problem, estimate: Estimate) -> None:
    """Bring such series' fills and intervals between the observations on either side."""
    layout, shape = problem.layout, problem.data.shape
    if problem.settings.bounds is False or not problem.timeline:
        return
    table = layout.table(problem.data)
    members = problem.timeline.members
    signs = directions(table, members)
    if not len(columns := np.flatnonzero(signs)):
        return
    signs, gaps = signs[columns], np.isnan(table[:, :, columns])
    rising = signs * table[:, :, columns]
    low, high = _highest_so_far(rising, members), _lowest_to_come(rising, members)

    def confined(tensor: Array) -> Array:
        return np.asarray(np.fmin(np.fmax(signs * layout.table(tensor)[:, :, columns], low), high))

    def written(tensor: Array, values: Array) -> Array:
        own = layout.table(tensor).copy()
        own[:, :, columns] = np.where(gaps, signs * values, own[:, :, columns])
        return problem.bounds.clip(layout.tensor(own, shape))

    fill = confined(estimate.fitted)
    fitted = written(
        estimate.fitted, (_highest_so_far(fill, members) + _lowest_to_come(fill, members)) / 2
    )
    shift, estimate.fitted = fitted - estimate.fitted, fitted
    if ends := estimate.assessment:
        # An interval moves with its fill, or one that lay wholly outside would shrink to a point.
        for end, outermost in ((ends.lower, np.minimum), (ends.upper, np.maximum)):
            outermost(written(end, confined(end + shift)), fitted, out=end)
    if (moved := layout.table(shift)[:, :, columns].any(axis=(0, 1))).any():
        which = ""
        if (mode := layout.variables) is not None:
            variables = np.unique(columns[moved] % shape[mode])
            which = " of " + listing([repr(problem.axes[mode].label(own)) for own in variables])
        message = (
            f"The observations{which} never turn back, so the fills were kept from doing so. "
            "If they may, set 'bounds' to false."
        )
        estimate.warnings.append(Notice(code="direction_kept", message=message))


def directions(table: Array, members: Indices | None) -> Array:
    """By column: 1 if it never falls, -1 if it never rises, else 0."""
    signs = np.zeros(table.shape[2])
    for sign in (1, -1):
        rising = sign * table
        highest = _highest_so_far(rising, members)
        rises = np.diff(highest, axis=1) > 0
        if members is not None:
            rises[:, np.diff(members) != 0] = False
        moves = rises.sum(axis=(0, 1))
        signs[(moves >= _LEAST_MOVES) & ~(rising < highest).any(axis=(0, 1))] = sign
    return signs


def _highest_so_far(table: Array, members: Indices | None) -> Array:
    if members is None:
        return np.fmax.accumulate(table, axis=1)
    series = np.split(table, np.flatnonzero(np.diff(members)) + 1, axis=1)
    return np.concatenate([np.fmax.accumulate(own, axis=1) for own in series], axis=1)


def _lowest_to_come(table: Array, members: Indices | None) -> Array:
    return -_highest_so_far(-table[:, ::-1], None if members is None else members[::-1])[:, ::-1]
