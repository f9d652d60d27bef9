"""Predictions for held-out cells: all that an error estimate rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.trust.baseline import mode_means
from solvers.trust.gaps import Depths
from solvers.trust.holdout import Fold


@dataclass(frozen=True)
class Evidence:
    """One entry a held-out cell, the folds one after another."""

    folds: Sequence[Fold]
    observed: Array
    predicted: Array
    baseline: Array
    disagreement: Array | None = None
    """How far the members of a blend differ."""

    @classmethod
    def of(
        cls, data: Array, folds: Sequence[Fold], predicted: Array, disagreement: Array | None = None
    ) -> "Evidence":
        baseline = [mode_means(fold.training(data)).ravel()[fold.cells] for fold in folds]
        observed = data.ravel()[held_cells(folds)]
        return cls(folds, observed, predicted, np.concatenate(baseline), disagreement)


def held_cells(folds: Sequence[Fold]) -> Indices:
    return np.concatenate([fold.cells for fold in folds])


def held_depths(folds: Sequence[Fold]) -> Depths:
    return np.concatenate([fold.depths for fold in folds])


def held_tiles(folds: Sequence[Fold]) -> Indices:
    """Each held-out cell's tile, numbered from 0 without holes."""
    return np.unique(np.concatenate([fold.tiles for fold in folds]), return_inverse=True)[1]
