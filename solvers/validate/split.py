"""A problem with its folds, both as the user knows it and as the models see it."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from solvers.algebra import Array
from solvers.prepare.bounds import Bounds
from solvers.prepare.encoding import Encoding
from solvers.prepare.problem import Problem
from solvers.validate.baseline import mode_means
from solvers.validate.evidence import Evidence, held_cells
from solvers.validate.holdout import Fold, Holdout, TableHoldout, holdout_for

_FRACTION = 0.1
# A tenth of so few cells would be next to none.
_TINY_OBSERVED, _TINY_FRACTION = 50, 0.2
# A fold needs no more independent cells than this to score a model.
_ENOUGH_HELD_CELLS = 30_000
_MOST_FOLDS = 10
# Each of a table's variables has its own blend and intervals, so tables hold out this many.
_TABLE_HELD_CELLS = 16_000
# The table models' cost follows the cells, and the trees cost as much as up to so many more.
_TABLE_FITTED_CELLS, _TREES_CELLS = 400_000, 50_000


@dataclass(frozen=True)
class Split:
    problem: Problem
    holdout: Holdout
    folds: list[Fold]
    encoding: Encoding
    least_folds: int = 1
    """How many folds the models that run outside the budget are given."""

    @classmethod
    def of(cls, problem: Problem) -> "Split | None":
        """None if no cell can be held out."""
        holdout = holdout_for(problem)
        observed = int(np.count_nonzero(~np.isnan(problem.data)))
        usual = _TINY_FRACTION if observed <= _TINY_OBSERVED else _FRACTION
        enough = _ENOUGH_HELD_CELLS * sqrt(holdout.tile_cells) / observed
        fraction = problem.settings.holdout or min(usual, enough)
        least = _least_folds(problem, observed, fraction)
        folds = holdout.folds(fraction, least if isinstance(holdout, TableHoldout) else _MOST_FOLDS)
        if not folds:
            return None
        return cls(problem, holdout, folds, Encoding.of(problem), min(least, len(folds)))

    @cached_property
    def encoded(self) -> Array:
        return self.encoding.forward(self.problem.data)

    @cached_property
    def encoded_bounds(self) -> Bounds:
        return self.encoding.bounds(self.problem.bounds)

    @cached_property
    def encoded_folds(self) -> list[Fold]:
        """A variable's columns are held out together."""
        shape, folds = self.problem.data.shape, []
        for fold in self.folds:
            cells, sources = self.encoding.cells(fold.cells, shape)
            unscored, _ = self.encoding.cells(fold.unscored, shape)
            folds.append(Fold(cells, fold.tiles[sources], fold.kind_of[sources], unscored))
        return folds

    def decoded(self, by_fold: list[Array]) -> Array:
        """From predictions for the first few encoded folds, those for the user's cells.

        An angle is given on the turn that comes nearest to the observed one.
        """
        data, predictions = self.problem.data, []
        for fold, encoded in zip(self.folds, by_fold, strict=False):
            values = self.encoding.decode_cells(encoded, fold.cells, data.shape)
            errors = self.encoding.errors(data, values, fold.cells)
            predictions.append(data.ravel()[fold.cells] + errors)
        return np.concatenate(predictions)

    def first_columns(self, by_fold: list[Array]) -> Array:
        """From anything known about the encoded folds' cells, that for the user's cells."""
        pairs = zip(self.folds, by_fold, strict=False)
        return np.concatenate([values[: len(fold.cells)] for fold, values in pairs])

    def evidence(self, count: int, predicted: Array, disagreement: Array) -> Evidence:
        """Given the blend's values at the first `count` encoded folds, one fold after another."""
        data, folds, encoded = self.problem.data, self.folds[:count], self.encoded_folds[:count]
        cells, ends = held_cells(folds), np.cumsum([len(fold.cells) for fold in encoded])[:-1]
        means = [mode_means(fold.training(self.encoded)).ravel()[fold.cells] for fold in encoded]
        units = self.encoding.unit[self.encoding.variables_of(cells, data.shape)]
        return Evidence(
            folds,
            data.ravel()[cells],
            self.decoded(np.split(predicted, ends)),
            self.decoded(means),
            units * self.first_columns(np.split(disagreement, ends)),
        )


def _least_folds(problem: Problem, observed: int, fraction: float) -> int:
    # In a panel or a grid, kriging runs on each fold too, so there are fewer.
    plain = problem.tabular and (problem.layout.flat or problem.data.ndim == 2)
    share = 1.0 if plain else 0.25
    wanted = min(ceil(share * _TABLE_HELD_CELLS / (fraction * observed)), _MOST_FOLDS)
    if not problem.tabular:
        return wanted
    cost = problem.data.size + min(2 * observed, _TREES_CELLS)
    return max(1, min(wanted, int(share * _TABLE_FITTED_CELLS / cost)))
