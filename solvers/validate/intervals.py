"""90% intervals from held-out errors, for any list of cells.

Normalised split conformal prediction. The logarithm of an error is regressed on what is known
about its cell, which gives a local scale. The half-width is that scale times a quantile of the
held-out errors over scales that were learnt without them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.result import COVERAGE
from solvers.validate.baseline import group_effects

FEW_CELLS = 50
"""With fewer held-out cells, a kind of gap has no figures of its own."""

# Chebyshev's: rounding errors come in whole steps, of which a normal quantile would stop short.
_DEVIATIONS = (1 - COVERAGE) ** -0.5
_CROSS_FITTING_GROUPS = 5
_RIDGE = 10.0
# Where slopes are expected, the data must show more to move them.
_EXPECTED_RIDGE, _FIRMNESS = 100.0, 100.0
# In cells: the evidence that a variable needs before its slopes differ from the others'.
_OWN_RIDGE = 500.0
# The logarithm of a normal error has a variance of 1.2, and that of a heavy-tailed one up to this.
_USUAL_SCATTER = 3.0
_SWEEPS = 3
_MIN_CELLS = 40
_FEW_SLICES = 32


@dataclass(frozen=True)
class Traits:
    """What is known about some cells without their values. The last axis runs over the cells."""

    predicted: Array
    disagreement: Array | None
    """How far the members of a blend differ."""
    features: Sequence[Array]
    """Anything else that the logarithm of an error may be linear in."""
    groups: Sequence[tuple[Indices, int]]
    """Ways to group the cells, such as by slice: each cell's group, and the number of groups."""
    kinds: tuple[Indices, int] | None = None
    """The kind of gap. Each has its own quantile."""
    variables: tuple[Indices, int] | None = None
    """Each variable has its own quantile too, and slopes of its own."""
    expected: Sequence[float] = ()
    """The slopes to expect of the features, if known. A positive one may not turn negative."""
    settled: Array | None = None
    """The deviation of cells that follow from others by arithmetic; NaN for the rest."""

    def __getitem__(self, cells: Mask) -> "Traits":
        kinds, variables = (
            None if classes is None else (classes[0][cells], classes[1])
            for classes in (self.kinds, self.variables)
        )
        return Traits(
            self.predicted[cells],
            None if self.disagreement is None else self.disagreement[cells],
            [feature[cells] for feature in self.features],
            [(members[cells], count) for members, count in self.groups],
            kinds,
            variables,
            self.expected,
            None if self.settled is None else self.settled[cells],
        )


def cross_fitting(tiles: Indices) -> Iterator[tuple[Mask, Mask]]:
    """Pairs of cells to learn on and cells to judge on; every cell is judged once.

    Whatever is learnt from held-out cells must be judged on others, or the verdict flatters it.
    """
    groups = tiles % _CROSS_FITTING_GROUPS
    for group in np.unique(groups):
        judged = groups == group
        yield (judged if judged.all() else ~judged), judged


@dataclass(frozen=True)
class Spread:
    """A scale for each cell's error, right up to a common factor."""

    centre: float
    floors: Array
    low: Array
    high: Array
    slopes: Array
    """One row a variable."""
    offsets: Array
    effects: list[Array]

    @classmethod
    def fit(cls, errors: Array, traits: Traits) -> "Spread":
        centre = float(np.median(traits.predicted))
        floors = np.array([_floor(size) for size in _sizes(traits, centre)])
        table = _table(traits, centre, floors)
        target = np.log(errors + _floor(errors) / 4)
        centres, widths = table.mean(axis=1), table.std(axis=1) + 1e-9
        design = (table - centres[:, None]) / widths[:, None]
        prior = widths * np.append(np.zeros(len(table) - len(traits.expected)), traits.expected)
        ridge = np.full(len(prior), _EXPECTED_RIDGE if len(traits.expected) else _RIDGE)
        # A feature that hardly varies among these cells says little about its slope.
        ridge += (prior > 0) * _FIRMNESS / widths**2
        variables, count = traits.variables or (np.zeros(0, dtype=np.intp), 1)
        weights = None
        while True:
            residuals = target - target.mean() - prior @ design
            slopes, effects = _backfit(design, residuals, traits.groups, ridge, weights)
            slopes += prior
            if weights is None and count > 1:
                weights = _reliability(residuals, variables)
                if weights.min() < 1:
                    continue
            # Features that go together in short gaps could cancel, and leave long gaps too narrow.
            if not (contrary := (prior > 0) & (slopes < 0)).any():
                break
            design[contrary] = prior[contrary] = 0

        own, offsets = np.tile(slopes, (count, 1)), np.full(count, target.mean())
        for variable in np.flatnonzero(np.bincount(variables) >= _MIN_CELLS) if count > 1 else ():
            cells = variables == variable
            middle = design[:, cells].mean(axis=1)
            rows = design[:, cells] - middle[:, None]
            normal = rows @ rows.T + _OWN_RIDGE * np.eye(len(rows))
            change = np.linalg.solve(normal, rows @ residuals[cells])
            own[variable] += change
            offsets[variable] -= change @ middle
        own /= widths
        low, high = table.min(axis=1), table.max(axis=1)
        return cls(centre, floors, low, high, own, offsets - own @ centres, effects)

    def scale(self, traits: Traits) -> Array:
        # No slope is followed beyond the range in which it was seen.
        table = _table(traits, self.centre, self.floors).clip(self.low[:, None], self.high[:, None])
        if traits.variables is None:
            logarithm = self.offsets[0] + self.slopes[0] @ table
        else:
            own = traits.variables[0]
            logarithm = self.offsets[own] + np.einsum("cf,fc->c", self.slopes[own], table)
        for effects, (members, _) in zip(self.effects, traits.groups, strict=True):
            # A group that is new since the fit, as a stored model meets, has no effect yet.
            logarithm += np.where(members < len(effects), effects.take(members, mode="clip"), 0)
        scale: Array = np.exp(logarithm)
        return scale


@dataclass(frozen=True)
class Intervals:
    spread: Spread
    by_kind: Array
    by_variable: Array

    @classmethod
    def fit(
        cls, errors: Array, traits: Traits, tiles: Indices, weights: Array | None = None
    ) -> "Intervals":
        """From held-out cells. The errors within one of the `tiles` are not independent.

        `weights` make each variable's cells stand for its real gaps.
        """
        errors = np.abs(errors)
        if traits.settled is not None and (rest := np.isnan(traits.settled)).any():
            errors, traits, tiles = errors[rest], traits[rest], tiles[rest]
            weights = None if weights is None else weights[rest]
        scores = np.empty(len(errors))
        for learning, judged in cross_fitting(tiles):
            spread = Spread.fit(errors[learning], traits[learning])
            scores[judged] = errors[judged] / spread.scale(traits[judged])
        by_kind = _quantiles(scores, traits.kinds)
        scores /= np.maximum(by_kind[traits.kinds[0] if traits.kinds else 0], 1e-300)
        by_variable = (
            _quantiles(scores, traits.variables, weights) if traits.variables else np.ones(1)
        )
        return cls(Spread.fit(errors, traits), by_kind, by_variable)

    def margins(self, traits: Traits) -> Array:
        """The half-widths."""
        margins = self.spread.scale(traits)
        margins *= self.by_kind[traits.kinds[0] if traits.kinds else 0]
        margins *= self.by_variable[traits.variables[0] if traits.variables else 0]
        if traits.settled is not None:
            margins = np.where(np.isnan(traits.settled), margins, _DEVIATIONS * traits.settled)
        return margins


def _reliability(residuals: Array, variables: Indices) -> Array:
    """Each cell's weight in the slopes that the variables share.

    A variable that is mostly filled exactly has errors from rounding upwards. Their logarithms
    scatter so widely that they would decide the slopes for all the others.
    """
    variances = np.bincount(variables, residuals**2) / np.maximum(np.bincount(variables), 1)
    return np.asarray(_USUAL_SCATTER / np.maximum(variances, _USUAL_SCATTER))[variables] ** 2


def _backfit(
    design: Array,
    residuals: Array,
    groups: Sequence[tuple[Indices, int]],
    ridge: Array,
    weights: Array | None,
) -> tuple[Array, list[Array]]:
    """Slopes and group effects, which are taken out of `residuals`."""
    weighted = design if weights is None else design * weights
    normal = weighted @ design.T + np.diag(ridge)
    slopes: Array = np.zeros(len(design))
    effects: list[Array] = [np.zeros(count) for _, count in groups]
    if len(residuals) < _MIN_CELLS:
        return slopes, effects
    # A few sensors' own effects go first, or the features would stand in for them.
    for number, (members, count) in enumerate(groups):
        if count <= _FEW_SLICES:
            effects[number] = group_effects(residuals, members, count)
            residuals -= effects[number][members]
    for _ in range(_SWEEPS):
        residuals += slopes @ design
        slopes = np.linalg.solve(normal, weighted @ residuals)
        residuals -= slopes @ design
        for number, (members, count) in enumerate(groups):
            residuals += effects[number][members]
            effects[number] = group_effects(residuals, members, count)
            residuals -= effects[number][members]
    return slopes, effects


def _sizes(traits: Traits, centre: float) -> list[Array]:
    sizes = [np.abs(traits.predicted), np.abs(traits.predicted - centre)]
    return sizes if traits.disagreement is None else [*sizes, traits.disagreement]


def _table(traits: Traits, centre: float, floors: Array) -> Array:
    """One row a feature, one column a cell."""
    sizes = zip(_sizes(traits, centre), floors, strict=True)
    return np.array([*(np.log(size / floor + 1) for size, floor in sizes), *traits.features])


def _floor(sizes: Array) -> float:
    """A size below which differences mean nothing, to keep logarithms in bounds."""
    positive = sizes[sizes > 0]
    return (
        float(np.partition(positive, len(positive) // 10)[len(positive) // 10])
        if positive.size
        else 1.0
    )


def _quantiles(
    scores: Array, classes: tuple[Indices, int] | None, weights: Array | None = None
) -> Array:
    """By class; a class of few cells takes the quantile of all."""
    members, count = classes or (np.zeros(0, dtype=np.intp), 1)
    weights = np.ones(len(scores)) if weights is None else weights
    quantiles = np.full(count, _quantile(scores, weights))
    for number in np.flatnonzero(np.bincount(members) >= FEW_CELLS):
        own = members == number
        quantiles[number] = _quantile(scores[own], weights[own])
    return quantiles


def _quantile(scores: Array, weights: Array) -> float:
    """With the conformal correction for the cell that is yet to come."""
    order = np.argsort(scores)
    totals = weights[order].cumsum()
    place = np.searchsorted(totals, COVERAGE * totals[-1] * (1 + 1 / len(scores)) - 1e-9)
    return float(scores[order[min(int(place), len(scores) - 1)]])
