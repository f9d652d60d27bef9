"""How many components the data support: independent fits to halves of the samples must agree."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.components import ComponentCount, Parafac
from solvers.factors.parafac.cautions import LOW_CONSISTENCY, component_warnings
from solvers.factors.parafac.decompose import Found
from solvers.factors.parafac.diagnostics import agreement, leverage
from solvers.factors.parafac.fitting import consistency, fit_count
from solvers.factors.parafac.model import to_tensor
from solvers.factors.parafac.observed import ObservedTensor
from solvers.factors.parafac.scores import score_slices
from solvers.factors.parafac.search import HALF, THOROUGH, Effort, Search
from solvers.factors.parafac.selection import COMPLETE, FAINT, REAL_STRENGTH, strength

MIN_SAMPLES = 4
FEW_SAMPLES = 12
"""Below this, a half often lacks a component by chance. So the best split counts, and where even
that disagrees, the core consistency decides."""
MAX_COMPONENTS = 20
_AGREEMENT = 0.95
"""Lorenzo-Seva and ten Berge's limit for equal factors, which drEEM and staRdom use."""
_HIGH_CONSISTENCY = 90
_OWN_COMPONENT = 0.8
"""The leverage of a sample that has a component nearly to itself."""
_UNMOVED = 0.995
_SPLITS = 3
_SPLITS_OF_FEW = 10
_USUAL_MOST = 7
_ROWS_BEYOND = 3


@dataclass(frozen=True)
class Half:
    loadings: list[Array]
    known: list[Mask]
    """By mode, the slices that the half has observed, which are those of the loadings."""


@dataclass(frozen=True)
class Tested:
    """One number of components."""

    found: Found
    real: bool
    """Whether the last component explains more than one fitted to noise would."""
    core_consistency: float | None
    splits: list[float]
    split_half: float
    halves: list[Half]
    """Those of the split that counts."""
    reason: str | None

    def row(self, components: int, explained: float) -> ComponentCount:
        return ComponentCount(
            components=components,
            explained=explained,
            core_consistency=self.core_consistency,
            split_half=self.split_half,
            splits=self.splits,
            valid=self.reason is None,
            reason=self.reason,
        )


def chosen_count(tests: Sequence[Tested]) -> int:
    """The largest valid number, or 0."""
    return max((n for n, test in enumerate(tests, start=1) if test.reason is None), default=0)


def without_intruders(
    tests: list[Tested],
    tensor: ObservedTensor,
    mode: int,
    compare: Callable[[ObservedTensor], list[Tested]],
    nonnegative: bool,
) -> tuple[list[Tested], list[int]]:
    """The table again without the samples that claim components of their own, if they matter.

    Such a sample is in one half only, so every number fails from its component on, though weaker
    true ones may follow. Returns the table that stands, and the samples that it sets aside.
    """
    scores = [test.found.loadings[mode].T for test in tests if test.real]
    intruders = np.any([leverage(factor) > _OWN_COMPONENT for factor in scores], axis=0)
    left = np.count_nonzero(tensor.slice_counts(mode)) - np.count_nonzero(intruders)
    if not intruders.any() or left < FEW_SAMPLES:
        return tests, []
    again = compare(tensor.without(mode, intruders))
    before, after = chosen_count(tests), chosen_count(again)
    if after == 0 or after < before:
        return tests, []
    if after == before:
        one, other = (
            [rows for k, rows in enumerate(table[after - 1].found.loadings) if k != mode]
            for table in (tests, again)
        )
        if agreement(one, other) > _UNMOVED:
            return tests, []
    samples = np.flatnonzero(intruders)
    rescored = [
        replace(test, found=_scored(test.found, tensor, mode, samples, nonnegative))
        for test in again
    ]
    return rescored, samples.tolist()


def _scored(
    found: Found, tensor: ObservedTensor, mode: int, samples: Indices, nonnegative: bool
) -> Found:
    """With scores for samples that had no part in the fit."""
    loadings = [rows.copy() for rows in found.loadings]
    model = Parafac(np.ones(len(loadings[0])), [rows.T for rows in loadings], 1, None)
    values = tensor.values.take(samples, mode)
    data = np.where(tensor.observed.take(samples, mode), values, np.nan)
    scores = score_slices(model, data, mode, filled=values, nonnegative=nonnegative)
    loadings[mode][:, samples] = np.nan_to_num(scores.T)
    return replace(found, loadings=loadings)


def compare_counts(
    search: Search,
    tensor: ObservedTensor,
    mode: int,
    *,
    at_least: int,
    variation: float,
    out_of_time: Callable[[], bool],
) -> list[Tested]:
    """Test 1, 2, ... components, to a little beyond the last number that adds anything."""
    samples = np.flatnonzero(tensor.slice_counts(mode))
    pairs = [
        [
            _halves(search, tensor.part(mode, half), mode, half, tensor.values.shape[mode])
            for half in split
        ]
        for split in _splits(samples, search.rng)
    ]
    few = len(samples) < FEW_SAMPLES
    tests: list[Tested] = []
    promising, residual = 1, tensor.squares
    for components, found in enumerate(_growing(search, tensor, THOROUGH), start=1):
        splits = [[next(half) for half in pair] for pair in pairs]
        if search.should_stop():
            break
        previous, residual = residual, float(tensor.errors(found.loadings).sum())
        gain = previous - residual
        real = (
            gain > COMPLETE * variation
            and strength(gain, residual, tensor.values.shape, components, tensor.count)
            > REAL_STRENGTH
        )
        agreements = [_agreement(first, second, mode) for first, second in splits]
        ranked = np.argsort(agreements)
        decisive = ranked[-1] if few else ranked[len(ranked) // 2]
        core, _ = consistency(tensor, found.loadings, components)
        faint = gain < FAINT * variation
        reason = _objection(found, agreements[decisive], core, real=real, faint=faint, few=few)
        halves = splits[decisive]
        tests.append(Tested(found, real, core, agreements, agreements[decisive], halves, reason))
        if reason is None or (real and not faint and components <= _USUAL_MOST):
            promising = components
        last = min(max(promising + _ROWS_BEYOND, at_least), MAX_COMPONENTS)
        if components >= last or out_of_time():
            break
    return tests


def _objection(
    found: Found, split_half: float, core: float | None, *, real: bool, faint: bool, few: bool
) -> str | None:
    if not real:
        return "The last component explains no more than one fitted to noise would."
    consistent = not faint and core is not None and core > _HIGH_CONSISTENCY
    if split_half < _AGREEMENT and not (few and consistent):
        return "The halves find different components."
    used = np.ones(len(found.loadings[0]))
    if notices := component_warnings([rows.T for rows in found.loadings], used):
        cancel = notices[0].code == "degenerate_components"
        return f"Two components {'cancel each other' if cancel else 'cannot be told apart'}."
    # Overlapping components lose their consistency to noise, so it rejects only with a faint gain.
    if faint and core is not None and core < LOW_CONSISTENCY:
        return "The last component explains next to nothing, and the core consistency is lost."
    return None


def _splits(samples: Indices, rng: np.random.Generator) -> list[tuple[Indices, Indices]]:
    """Random halves, no split twice."""
    size = len(samples) // 2
    if len(samples) >= FEW_SAMPLES:
        firsts = [np.sort(rng.permutation(samples)[:size]) for _ in range(_SPLITS)]
    else:
        odd = len(samples) % 2
        every = [half for half in combinations(samples, size) if odd or half[0] == samples[0]]
        firsts = list(rng.permutation(every)[:_SPLITS_OF_FEW])
    return [(first, np.setdiff1d(samples, first)) for first in firsts]


def _halves(
    search: Search, part: ObservedTensor, mode: int, samples: Indices, length: int
) -> Iterator[Half]:
    """One half's models of 1, 2, ... components."""
    seen = [part.slice_counts(k) > 0 for k in range(part.values.ndim)]
    known = [np.isin(np.arange(length), samples) if k == mode else s for k, s in enumerate(seen)]
    for found in _growing(search, part, HALF, guess=True):
        yield Half([rows[:, s] for rows, s in zip(found.loadings, seen, strict=True)], known)


def _growing(
    search: Search, tensor: ObservedTensor, effort: Effort, *, guess: bool = False
) -> Iterator[Found]:
    """Models of 1, 2, ... components. With `guess`, each guesses the gaps for the next."""
    hint: Sequence[Array] | None = None
    for components in count(1):
        found = fit_count(search, tensor, components, effort, hint)
        if guess and not tensor.complete:
            # The search saw gaps that lacked the new component, and may have been misled.
            tensor = tensor.guessed(_tamed(found, tensor))
            found = fit_count(search, tensor, components, effort, found.loadings)
            tensor = tensor.guessed(_tamed(found, tensor))
        hint = found.loadings
        yield found


def _tamed(found: Found, tensor: ObservedTensor) -> Array:
    """The model's values within the range of the data: a surplus component runs wild in gaps."""
    return to_tensor(found.loadings).clip(tensor.values.min(), tensor.values.max())


def _agreement(first: Half, second: Half, mode: int) -> float:
    """On the slices that both halves have observed, in every mode but the samples'."""
    modes = [k for k in range(len(first.known)) if k != mode]
    shared = [a & b for a, b in zip(first.known, second.known, strict=True)]
    one, other = (
        [half.loadings[k][:, shared[k][half.known[k]]] for k in modes] for half in (first, second)
    )
    return agreement(one, other)
