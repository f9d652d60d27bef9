"""Holds out cells of series by copying their real gaps to other times.

An outage is then judged by outages of its own length, a blackout by blackouts, and empty rows at
the end by forecasts. Arrays here are members x rows x variables.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.tables import nearest_observed, series_ends
from solvers.numerics.timeline import Timeline
from solvers.validate.gaps import KindByCell

PATTERNS = ("scattered", "slices", "blocks", "blackouts", "fibres", "forecast")
SCATTERED, EMPTY_ROWS, OUTAGES, BLACKOUTS, WHOLE_SERIES, OPEN_ENDS = range(6)

# A forecast is imitated by hiding this many times its length, and scoring the beginning.
_GUARD = 4
# A stored model meets other gaps later, so some cells are held out in every form.
_OTHER_FORMS = 0.12
# In rows: three days of hourly readings.
_LONGEST_INVENTED = 72
# Series fail together if chance would make them do so less often than this.
_CHANCE = 0.02
# A row is dark if it has this share of the usual observations, and troubled if it lacks this share.
_DARK, _TROUBLED = 0.3, 0.3


def longest_short_run(observed: Mask) -> float:
    """Up to this length, a run is scattered gaps that happen to touch."""
    live = observed.any(axis=1).sum() * observed.shape[1]
    return 3 * float(live / max(observed.sum(), 1))


def classify(observed: Mask, short: float, members: Indices | None = None) -> KindByCell:
    """The kind of gap that each cell lies in, or would if it were missing."""
    rows = observed.shape[1]
    before, after = nearest_observed(observed, members)
    first, end = series_ends(rows, members)
    long = np.minimum(after, end) - np.maximum(before + 1, first) > short
    counts = observed.sum(axis=(0, 2), keepdims=True)
    dark = (counts <= _DARK * counts.mean()) & (observed.size > rows)
    kinds: KindByCell = (2 * long + dark).astype(np.int8)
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
    start: Indices
    length: Indices
    end: Indices
    """1 if it is open towards the future, -1 if towards the past, else 0."""
    event: Indices
    own: Indices
    """1 if its event concerns one series alone, and so may move to another member."""

    def __getitem__(self, which: Indices) -> "_Runs":
        return _Runs(*(field[which] for field in vars(self).values()))


def imitate(
    observed: Mask,
    gaps: Mask,
    fraction: float,
    count: int,
    rng: np.random.Generator,
    timeline: Timeline | None,
) -> list[Hidden]:
    """`count` sets of observed cells, each with about this fraction of every variable's."""
    real = _real_runs(observed, gaps, ordered=timeline is not None)
    invented = _invented_runs(observed.shape, timeline)
    has_gaps = np.bincount(real.variable, minlength=observed.shape[2]) > 0
    shares = np.where(has_gaps, 1 - _OTHER_FORMS, 0.0)
    first, first_folds = _copies(real, observed, fraction * shares, count, rng)
    second, second_folds = _copies(invented, observed, fraction * (1 - shares), count, rng)
    second = replace(second, event=second.event + first.event.max(initial=-1) + 1)
    runs = _Runs(
        *map(np.concatenate, zip(vars(first).values(), vars(second).values(), strict=True))
    )
    runs, guards = _placed(runs, observed, rng)
    folds = np.concatenate([first_folds, second_folds]) == np.arange(count)[:, None]
    return [_paint(runs[own], guards[own], observed) for own in map(np.flatnonzero, folds)]


def _real_runs(observed: Mask, gaps: Mask, ordered: bool) -> _Runs:
    members, rows, variables = gaps.shape
    member, variable, start, length = _runs_in(gaps)
    stretches = _troubled_stretches(observed, gaps) if ordered else np.zeros(rows, dtype=np.intp)
    before = np.append(0, np.cumsum(stretches > 0))
    inside = before[start + length] - before[start]
    # A longer outage that passes through a troubled stretch lends it those rows, and stays whole.
    lent = (stretches > 0)[:, None] & gaps & observed.any(axis=1, keepdims=True)
    belongs = 2 * inside > length
    for run in np.flatnonzero(belongs):
        lent[member[run], start[run] : start[run] + length[run], variable[run]] = False
    pieces = _runs_in(lent)
    member, variable, start, length = map(
        np.concatenate, zip((member, variable, start, length), pieces, strict=True)
    )
    belongs = np.append(belongs, np.ones(len(pieces[0]), dtype=bool))
    stretch = stretches[np.searchsorted(before, before[start] + 1).clip(max=rows) - 1]

    dark_end = belongs & ~np.where(start == 0, observed[:, 0].any(), observed[:, -1].any())
    telling = ordered & (dark_end | (length > longest_short_run(observed)))
    end = telling * ((start + length == rows).astype(np.intp) - (start == 0))
    # Series that fail together more often than chance allows share a cause, such as a logger.
    _, same, together = np.unique(
        start * (rows + 1) + length, return_inverse=True, return_counts=True
    )
    rate, company = np.bincount(length)[length] / rows, together[same] - 1
    chance = company * (1 + np.log(rate / np.maximum(company, 1))) - rate
    shared = (company > rate) & (chance < np.log(_CHANCE)) & (length < rows)
    # In a panel, the two open ends of a series go together, as it may have little between them.
    ends = (end != 0) & (members > 1)
    keys = [stretch, member * variables + variable, same, np.arange(len(start))]
    form = np.argmax([belongs, ends, shared, np.ones_like(ends)], axis=0)
    event = np.unique(np.choose(form, keys) * len(keys) + form, return_inverse=True)[1]
    return _Runs(member, variable, start, length, end, event, form % 2)


def _runs_in(gaps: Mask) -> tuple[Indices, Indices, Indices, Indices]:
    """Each run's member, variable, first row and length."""
    edges = np.diff(np.moveaxis(gaps, 1, 2).astype(np.int8), prepend=np.int8(0), append=np.int8(0))
    member, variable, start = np.nonzero(edges == 1)
    return member, variable, start, np.nonzero(edges == -1)[2] - start


def _troubled_stretches(observed: Mask, gaps: Mask) -> Indices:
    """Numbers, from 1, the stretches of rows that lack far more than usual; 0 for other rows."""
    counts = observed.sum(axis=(0, 2))
    usual, series = np.median(counts), observed.any(axis=1).sum()
    chance = 4 * np.sqrt(usual * (1 - usual / series))
    troubled = (counts == 0) | (usual - counts > max(_TROUBLED * usual, chance, 2))
    troubled &= gaps.any(axis=(0, 2))
    return np.asarray(troubled * np.cumsum(np.diff(troubled, prepend=False) & troubled))


def _invented_runs(shape: tuple[int, ...], timeline: Timeline | None) -> _Runs:
    """Equal numbers of cells in lone gaps, in outages and in blackouts."""
    members, rows, variables = shape
    log = None if timeline is None else timeline.members
    longest = 0 if timeline is None else min(rows // 10, _LONGEST_INVENTED)
    if log is not None:
        longest = min(longest, rows // (2 * len(np.unique(log))))
    lengths = np.geomspace(4, longest, 4).astype(np.intp) if longest >= 4 else np.zeros(0, np.intp)
    single = np.append(np.ones(max(lengths.sum(), 1), np.intp), lengths)
    joint = lengths if members == 1 < variables else lengths[:0]
    if log is not None and variables > 1:
        # They stand for the times at which a member has no row.
        joint = single
    length = np.repeat(np.append(single, joint), variables)
    own = np.arange(len(length)) < len(single) * variables
    event = np.where(own, np.arange(len(length)), np.arange(len(length)) // variables * variables)
    zeros, variable = np.zeros_like(length), np.arange(len(length)) % variables
    return _Runs(
        zeros,
        variable,
        zeros,
        length,
        zeros,
        np.unique(event, return_inverse=True)[1],
        own.astype(np.intp),
    )


def _spans(observed: Mask) -> tuple[Indices, Indices]:
    """By variable, its first observed row and the number of rows up to its last."""
    seen = np.asarray(observed.any(axis=0))
    first = seen.argmax(axis=0)
    return first, len(seen) - seen[::-1].argmax(axis=0) - first


def _copies(
    runs: _Runs, observed: Mask, fractions: Array, count: int, rng: np.random.Generator
) -> tuple[_Runs, Indices]:
    """As many copies of each event as hide those fractions, and the fold of each run."""
    members, rows, _ = observed.shape
    span = _spans(observed)[1]
    sizes = np.bincount(runs.event)
    movable, span = (runs.own > 0) & (members > 1), span[runs.variable]
    runs = replace(
        runs, length=np.minimum(runs.length, np.where(movable, rows, np.maximum(span // 4, 1)))
    )
    hidden = runs.length * np.where(_guarded(runs.length, runs.end, span) & ~movable, _GUARD, 1)
    wanted = (
        fractions[runs.variable]
        * members
        * span
        / np.bincount(runs.variable, hidden)[runs.variable]
    )
    rates = np.bincount(runs.event, wanted) / np.maximum(sizes, 1)
    numbers = (count * rates + rng.random(len(rates))).astype(np.intp)
    events = np.repeat(np.arange(len(rates)), numbers)
    folds = (np.arange(len(events)) + rng.integers(count, size=len(rates))[events]) % count
    copy = np.repeat(np.arange(len(events)), sizes[events])
    source = np.argsort(runs.event, kind="stable")[
        (sizes.cumsum() - sizes)[events[copy]] + _ranks(copy)
    ]
    return replace(runs[source], event=copy), folds[copy]


def _guarded(length: Indices, end: Indices, span: Indices) -> Mask:
    return np.asarray((end != 0) & (8 * _GUARD * length <= span))


def _ranks(sorted_keys: Indices) -> Indices:
    """Each entry's place among those of its key."""
    return np.arange(len(sorted_keys)) - np.searchsorted(sorted_keys, sorted_keys)


def _placed(runs: _Runs, observed: Mask, rng: np.random.Generator) -> tuple[_Runs, Indices]:
    """The runs in their new places, and how many more rows each one hides."""
    members, rows, variables = observed.shape
    _, leader, event = np.unique(runs.event, return_index=True, return_inverse=True)
    # Each variable's places are dealt without replacement, so that the folds seldom repeat a cell.
    decks = np.where(runs.own, runs.variable, variables)[leader]
    order = np.lexsort((rng.random(len(leader)), decks))
    turns = np.empty(len(leader), dtype=np.intp)
    turns[order] = (
        _ranks(decks[order]) + rng.integers(members * rows, size=variables + 1)[decks[order]]
    )
    member, row = np.divmod(rng.permutation(members * rows)[turns[event] % (members * rows)], rows)

    seen = np.concatenate([observed, observed.any(axis=2, keepdims=True)], axis=2)
    low, reach = (part[decks[event]] for part in _spans(seen))
    earliest, extent = np.full(len(leader), rows), np.zeros(len(leader), dtype=np.intp)
    np.minimum.at(earliest, event, runs.start)
    offset = runs.start - earliest[event]
    np.maximum.at(extent, event, offset + runs.length)
    start = low + offset + row * np.maximum(reach - extent[event] + 1, 1) // rows

    # An open end moves to another member, or inwards if there is room for its guard.
    kept = (runs.end != 0) & (runs.own > 0) & (members > 1)
    guarded = _guarded(runs.length, runs.end, reach) & ~kept
    at_edge = (runs.end != 0) & ~guarded & ~kept
    # At the very edge every fold would hide the same cells, so their number varies.
    stretched = np.ceil(runs.length * rng.uniform(0.7, 1.5, len(leader))[event]).astype(np.intp)
    length = np.where(at_edge, np.minimum(stretched, np.maximum(reach - 2, 1)), runs.length)
    start = np.select(
        [kept, at_edge], [runs.start, np.where(runs.end > 0, low + reach - length, low)], start
    )
    placed = replace(
        runs,
        member=np.where(runs.own, member, runs.member),
        start=start,
        length=length,
        event=event,
    )
    return placed, guarded * (_GUARD - 1) * length


def _paint(runs: _Runs, guards: Indices, observed: Mask) -> Hidden:
    cells, forecast = np.zeros((2, *observed.shape), dtype=bool)
    tiles = np.full(observed.shape, -1)
    order = np.argsort(runs.length, kind="stable")
    run = np.repeat(np.arange(len(order)), (runs.length + guards)[order])
    offset, run = _ranks(run), order[run]
    row = runs.start[run] + np.where(runs.end[run] < 0, runs.length[run] - 1 - offset, offset)
    inside = (row >= 0) & (row < observed.shape[1])
    run, offset, row = run[inside], offset[inside], row[inside]
    where = runs.member[run], row, runs.variable[run]
    scored = offset < runs.length[run]
    cells[where], forecast[where] = True, scored & (runs.end[run] != 0)
    tiles[where] = np.where(scored, runs.event[run], -1)
    cells &= observed
    if not (runs.length == observed.shape[1]).any():
        cells &= (observed & ~cells).any(axis=1, keepdims=True)
    # Nothing can be learnt about a variable of which too little is left.
    cells &= 3 * cells.sum(axis=(0, 1)) <= 2 * observed.sum(axis=(0, 1))
    return Hidden(cells, np.where(cells, tiles, -1), forecast & cells)
