"""Holds out cells of series by copying their real gaps to other times.

An outage is then judged by outages of its own length, a blackout by blackouts, and empty rows at
the end by forecasts. Arrays here are members x rows x variables.
"""

from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.table.layout import nearest_observed
from solvers.trust.gaps import Depths

PATTERNS = ("scattered", "slices", "blocks", "blackouts", "fibres", "forecast")
SCATTERED, EMPTY_ROWS, OUTAGES, BLACKOUTS, WHOLE_SERIES, OPEN_ENDS = range(6)

# A forecast is imitated by hiding this many times its length, and scoring the beginning.
_GUARD = 4
# A stored model meets other gaps later, so some cells are held out in every form.
_OTHER_FORMS = 0.12
_LONGEST_INVENTED = 72
_CHANCE = 0.02


def longest_short_run(observed: Mask) -> float:
    """Up to this length, a run is scattered gaps that happen to touch."""
    live = observed.any(axis=1).sum() * observed.shape[1]
    return 3 * float(live / max(observed.sum(), 1))


def classify(observed: Mask, short: float) -> Depths:
    """The kind of gap that each cell lies in, or would if it were missing."""
    rows = observed.shape[1]
    before, after = nearest_observed(observed)
    long = after - before - 1 > short
    dark = ~observed.any(axis=(0, 2), keepdims=True) & (observed.size > rows)
    kinds = (2 * long + dark).astype(np.int8)
    kinds[((before < 0) | (after == rows)) & (long | dark)] = OPEN_ENDS
    kinds[(before < 0) & (after == rows)] = WHOLE_SERIES
    return kinds


@dataclass(frozen=True)
class Hidden:
    cells: Mask
    tiles: Indices
    """For each cell, the number of the gap that it is scored in, or -1."""
    forecast: Mask


@dataclass(frozen=True)
class _Runs:
    """One entry a run of gaps in one series. The runs of one event move together."""

    member: Indices
    variable: Indices
    length: Indices
    end: Indices
    """1 if it is open towards the future, -1 if towards the past, else 0."""
    event: Indices

    def __getitem__(self, which: Indices) -> "_Runs":
        return _Runs(*(field[which] for field in vars(self).values()))


def imitate(
    observed: Mask, gaps: Mask, fraction: float, count: int, rng: np.random.Generator, ordered: bool
) -> list[Hidden]:
    """`count` sets of observed cells, each with about this fraction of every variable's."""
    real = _real_runs(observed, gaps)
    invented = _invented_runs(observed.shape, ordered)
    has_gaps = np.bincount(real.variable, minlength=observed.shape[2]) > 0
    shares = np.where(has_gaps, 1 - _OTHER_FORMS, 0.0)
    copies = [
        _copies(runs, observed, fraction * own, count, rng)
        for runs, own in ((real, shares), (invented, 1 - shares))
    ]
    runs = _Runs(*map(np.concatenate, zip(*(vars(own).values() for own, _ in copies), strict=True)))
    folds = np.concatenate([own for _, own in copies])
    runs.event[len(copies[0][1]) :] += copies[0][0].event.max(initial=-1) + 1
    runs, starts, guards = _placed(runs, folds, observed, rng)
    return [
        _paint(runs[own], starts[own], guards[own], observed)
        for own in map(np.flatnonzero, folds == np.arange(count)[:, None])
    ]


def _real_runs(observed: Mask, gaps: Mask) -> _Runs:
    members, rows, variables = gaps.shape
    live = observed.any(axis=1, keepdims=True)
    dark = ~observed.any(axis=(0, 2)) & gaps.any(axis=(0, 2))
    # A gap that happens to touch a blackout is no part of it.
    layers = gaps & dark[:, None] & live, gaps & ~(dark[:, None] & live)
    edges = np.diff(np.moveaxis(np.array(layers, dtype=np.int8), 2, 3), prepend=0, append=0)
    layer, member, variable, start = np.nonzero(edges == 1)
    length = np.nonzero(edges == -1)[3] - start
    telling = (layer == 0) | (length > longest_short_run(observed))
    end = telling * ((start + length == rows).astype(np.intp) - (start == 0))

    _, same, together = np.unique(
        (start * (rows + 1) + length) * 2 + layer, return_inverse=True, return_counts=True
    )
    # Series that fail together more often than chance allows share a cause, such as a logger.
    rate, company = np.bincount(length)[length] / rows, together[same] - 1
    chance = company * (1 + np.log(rate / np.maximum(company, 1))) - rate
    shared = (company > rate) & (chance < np.log(_CHANCE)) & ((end == 0) | (members == 1))
    shared = (shared & (length < rows)) | (layer == 0)
    event = np.where(shared, same, len(together) + np.arange(len(start)))
    return _Runs(member, variable, length, end, np.unique(event, return_inverse=True)[1])


def _invented_runs(shape: tuple[int, ...], ordered: bool) -> _Runs:
    """Equal numbers of cells in lone gaps, in outages and in blackouts."""
    members, rows, variables = shape
    longest = ordered * min(rows // 10, _LONGEST_INVENTED)
    lengths = np.geomspace(4, longest, 4).astype(np.intp) if longest >= 4 else np.zeros(0, np.intp)
    own = np.append(np.ones(max(lengths.sum(), 1), np.intp), lengths)
    variable, length = np.repeat(np.arange(variables), len(own)), np.tile(own, variables)
    member, event = np.zeros_like(length), np.arange(len(length))
    if members == 1 < variables:
        variable = np.append(variable, np.tile(np.arange(variables), len(lengths)))
        length = np.append(length, np.repeat(lengths, variables))
        event = np.append(event, len(event) + np.repeat(np.arange(len(lengths)), variables))
        member = np.zeros_like(length)
    return _Runs(member, variable, length, np.zeros_like(length), event)


def _spans(observed: Mask) -> tuple[Indices, Indices]:
    """By variable, its first observed row and the number of rows up to its last."""
    seen = observed.any(axis=0)
    first = seen.argmax(axis=0)
    return first, len(seen) - seen[::-1].argmax(axis=0) - first


def _copies(
    runs: _Runs, observed: Mask, fractions: Array, count: int, rng: np.random.Generator
) -> tuple[_Runs, Indices]:
    """As many copies of each event as hide those fractions, and the fold of each run."""
    members, rows, variables = observed.shape
    span = _spans(observed)[1]
    sizes = np.bincount(runs.event)
    movable = (sizes[runs.event] == 1) & (members > 1)
    length = np.minimum(
        runs.length, np.where(movable, rows, np.maximum(span[runs.variable] // 4, 1))
    )
    hidden = np.where(_guarded(length, runs.end, span[runs.variable]), _GUARD * length, length)
    wanted = (
        fractions * members * span / np.maximum(np.bincount(runs.variable, hidden, variables), 1)
    )
    rates = np.bincount(runs.event, wanted[runs.variable]) / np.maximum(sizes, 1)
    numbers = (count * rates + rng.random(len(rates))).astype(np.intp)
    events = np.repeat(np.arange(len(rates)), numbers)
    folds = (np.arange(len(events)) + rng.integers(count, size=len(rates))[events]) % count
    copy = np.repeat(np.arange(len(events)), sizes[events])
    source = np.argsort(runs.event, kind="stable")[
        (sizes.cumsum() - sizes)[events[copy]] + _ranks(copy)
    ]
    return _Runs(
        runs.member[source], runs.variable[source], length[source], runs.end[source], copy
    ), folds[copy]


def _guarded(length: Indices, end: Indices, span: Indices) -> Mask:
    return np.asarray((end != 0) & (8 * _GUARD * length <= span))


def _ranks(sorted_keys: Indices) -> Indices:
    """Each entry's place among those of its key."""
    return np.arange(len(sorted_keys)) - np.searchsorted(sorted_keys, sorted_keys)


def _placed(
    runs: _Runs, folds: Indices, observed: Mask, rng: np.random.Generator
) -> tuple[_Runs, Indices, Indices]:
    """The runs with their new members, their first rows, and how many more rows they hide."""
    members, rows, variables = observed.shape
    first, span = _spans(observed)
    _, leader, event, sizes = np.unique(
        runs.event, return_index=True, return_inverse=True, return_counts=True
    )
    # Each variable's places are dealt without replacement, so that the folds seldom repeat a cell.
    decks = np.where(sizes > 1, variables, runs.variable[leader])
    order = np.lexsort((rng.random(len(leader)), decks))
    turns = np.empty(len(leader), dtype=np.intp)
    turns[order] = (
        _ranks(decks[order]) + rng.integers(members * rows, size=variables + 1)[decks[order]]
    )
    member, row = np.divmod(rng.permutation(members * rows)[turns % (members * rows)], rows)
    member = np.where(sizes[event] > 1, runs.member, member[event])
    own = runs.variable[leader]
    low, reach = (
        np.where(sizes > 1, whole, part[own])[event]
        for whole, part in zip(
            _spans(observed.any(axis=2, keepdims=True)), (first, span), strict=True
        )
    )

    guarded = _guarded(runs.length, runs.end, reach)
    # At the very edge every fold would hide the same cells, so their number varies.
    stretched = np.ceil(runs.length * rng.uniform(0.7, 1.5, len(leader))[event]).astype(np.intp)
    length = np.where(
        (runs.end != 0) & ~guarded, np.minimum(stretched, np.maximum(reach - 2, 1)), runs.length
    )
    starts = low + row[event] * np.maximum(reach - length + 1, 1) // rows
    at_edge = (runs.end != 0) & ~guarded
    starts = np.where(at_edge, np.where(runs.end > 0, low + reach - length, low), starts)
    return (
        _Runs(member, runs.variable, length, runs.end, event),
        starts,
        guarded * (_GUARD - 1) * length,
    )


def _paint(runs: _Runs, starts: Indices, guards: Indices, observed: Mask) -> Hidden:
    cells, forecast = np.zeros((2, *observed.shape), dtype=bool)
    tiles = np.full(observed.shape, -1)
    order = np.argsort(runs.length, kind="stable")
    run = np.repeat(np.arange(len(order)), (runs.length + guards)[order])
    offset, run = _ranks(run), order[run]
    row = starts[run] + np.where(runs.end[run] < 0, runs.length[run] - 1 - offset, offset)
    inside = (row >= 0) & (row < observed.shape[1])
    run, offset, row = run[inside], offset[inside], row[inside]
    where = runs.member[run], row, runs.variable[run]
    scored = offset < runs.length[run]
    cells[where], forecast[where] = True, scored & (runs.end[run] != 0)
    tiles[where] = np.where(scored, runs.event[run], -1)
    cells &= observed
    # Nothing can be learnt about a variable of which too little is left.
    cells &= 3 * cells.sum(axis=(0, 1)) <= 2 * observed.sum(axis=(0, 1))
    return Hidden(cells, np.where(cells, tiles, -1), forecast & cells)
