"""The warnings that held-out errors call for."""

from math import sqrt

import numpy as np

from solvers.algebra import Array, Indices
from solvers.summary import Notice, Validation

_FEW_TILES = 20


def verdict(
    observed: Array, predicted: Array, baseline: Array, tiles: Indices, validation: Validation
) -> list[Notice]:
    """From the held-out cells, whose `tiles` are numbered from 0 without holes."""
    if validation.relative_error <= 1e-4:
        return []
    notices = []
    if not _beats_baseline(observed - predicted, observed - baseline, tiles, validation):
        message = (
            f"On held-out cells the completion (RMSE {validation.rmse:.3g}) is not clearly better "
            f"than per-mode means ({validation.baseline_rmse:.3g}): the data are not low-rank, "
            "or too few cells are observed. Treat the filled values as rough averages."
        )
        notices.append(Notice(code="no_better_than_baseline", message=message))
    if tiles.max() + 1 < _FEW_TILES:
        message = (
            f"The error estimate and the intervals rest on only {tiles.max() + 1} held-out "
            f"{'cells' if validation.pattern == 'scattered' else 'gaps'}, so they are rough."
        )
        notices.append(Notice(code="rough_validation", message=message))
    return notices


def _beats_baseline(ours: Array, theirs: Array, tiles: Indices, validation: Validation) -> bool:
    """By a wide margin, or by a small one that is two standard errors clear of chance."""
    if validation.rmse >= 0.98 * validation.baseline_rmse:
        return False
    if validation.rmse <= 0.6 * validation.baseline_rmse:
        return True
    unit = validation.baseline_rmse
    gains = np.bincount(tiles, np.square(theirs / unit) - np.square(ours / unit))
    return bool(gains.mean() > 2 * gains.std() / sqrt(len(gains)))
