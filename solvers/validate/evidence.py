"""Predictions for held-out cells: all that an error estimate rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices
from solvers.validate.gaps import KindByCell
from solvers.validate.holdout import Fold


@dataclass(frozen=True)
class Evidence:
    """One entry a held-out cell, the folds one after another."""

    folds: Sequence[Fold]
    observed: Array
    predicted: Array
    baseline: Array
    disagreement: Array | None = None
    """How far the members of a blend differ."""


def held_cells(folds: Sequence[Fold]) -> Indices:
    return np.concatenate([fold.cells for fold in folds])


def held_kinds(folds: Sequence[Fold]) -> KindByCell:
    return np.concatenate([fold.kind_of for fold in folds])


def held_tiles(folds: Sequence[Fold]) -> Indices:
    """Each held-out cell's tile, numbered from 0 without holes."""
    return np.unique(np.concatenate([fold.tiles for fold in folds]), return_inverse=True)[1]
