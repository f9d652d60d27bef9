"""A named convex method from end to end: scaling, the solve, its hold-out and its caveats."""

import numpy as np

from solvers.algebra import Array
from solvers.convex.counts import COUNT_LOSSES
from solvers.convex.solve import mode_weights, solve_convex
from solvers.monitor import Monitor
from solvers.numerics.slices import along, slice_means
from solvers.result import CellSample, Estimate
from solvers.settings import Settings
from solvers.summary import Notice
from solvers.validate.outliers import suspect_cells
from solvers.validate.report import LIMITING_SETTINGS, assess, negative_observations


def run_convex(data: Array, settings: Settings, monitor: Monitor) -> Estimate:
    estimate = _solve_standardized(data, settings, monitor, "solving")
    if settings.holdout:
        _assess(estimate, data, settings, monitor)
    _blank_unreachable(estimate, data, settings)
    estimate.warnings += _caveats(estimate, data, settings)
    return estimate


def _solve_standardized(data: Array, settings: Settings, monitor: Monitor, stage: str) -> Estimate:
    mode = settings.standardized_mode
    if mode is None:
        return _solve(data, settings, monitor, stage)
    # Scaling without centring keeps the ranks and the signs.
    sizes = _slice_sizes(data, mode)
    scales = along(sizes, mode, data.ndim)
    estimate = _solve(data / scales, settings, monitor, stage)
    estimate.fitted *= scales
    estimate.slice_scales = (mode, sizes)
    if estimate.outliers:
        cells = tuple(estimate.outliers.indices.T)
        estimate.outliers = CellSample(
            estimate.outliers.indices, data[cells], estimate.fitted[cells]
        )
    return estimate


def _solve(data: Array, settings: Settings, monitor: Monitor, stage: str) -> Estimate:
    estimate = solve_convex(data, settings, monitor, stage)
    if settings.loss == "absolute":
        estimate.outliers = suspect_cells(data, estimate.fitted)
    return estimate


def _slice_sizes(data: Array, mode: int) -> Array:
    """Each slice's root mean square, and any positive size for a slice of zeros."""
    peak = float(np.nanmax(np.abs(data))) or 1.0
    sizes = peak * np.sqrt(slice_means(np.square(data / peak), mode))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=peak))


def _assess(estimate: Estimate, data: Array, settings: Settings, monitor: Monitor) -> None:
    assert settings.holdout

    def refit(training: Array) -> Array:
        return _solve_standardized(training, settings, monitor, "validating").fitted

    assessment = None
    notices: list[Notice] = []
    if not monitor.interruption:
        assessment, notices = assess(
            data,
            estimate.fitted,
            refit,
            fraction=settings.holdout,
            seed=settings.seed,
            nonnegative=settings.nonnegative or settings.loss in COUNT_LOSSES,
        )
    if monitor.interruption:
        message = "The run stopped before the hold-out was solved, so there is no error estimate."
        assessment, notices = None, [Notice(code="no_validation", message=message)]
    if assessment and settings.loss == "bernoulli":
        np.minimum(assessment.upper, 1, out=assessment.upper)
    estimate.assessment = assessment
    estimate.warnings += notices


def _blank_unreachable(estimate: Estimate, data: Array, settings: Settings) -> None:
    """A cell that no penalty ties to an observation comes out as 0, which would be made up."""
    weights = mode_weights(settings, data.shape)
    tied = {mode for mode, weight in enumerate(weights) if weight} | set(settings.smooth_modes)
    unreachable = np.isnan(data).all(axis=tuple(tied), keepdims=True)
    if not unreachable.any():
        return
    estimate.low_rank = estimate.fitted
    estimate.fitted = np.where(unreachable, np.nan, estimate.fitted)
    if estimate.assessment:
        for bound in (estimate.assessment.lower, estimate.assessment.upper):
            np.copyto(bound, np.nan, where=unreachable)
    cells = int(unreachable.sum()) * (data.size // unreachable.size)
    message = (
        f"{cells} cells stay empty: they lie in fibres along mode "
        f"{', '.join(map(str, sorted(tied)))} with no observed cell. "
        "A method that uses every mode, such as 'auto', can fill them."
    )
    estimate.warnings.append(Notice(code="empty_fibres", message=message))


def _caveats(estimate: Estimate, data: Array, settings: Settings) -> list[Notice]:
    notices = []
    if estimate.stop_reason in LIMITING_SETTINGS:
        message = (
            f"The run stopped at a duality gap of {estimate.duality_gap:.2g}, short of the "
            f"tolerance {settings.tolerance:g}. Raise '{LIMITING_SETTINGS[estimate.stop_reason]}'."
        )
        notices.append(Notice(code="not_converged", message=message))
    return notices + (negative_observations(data) if settings.nonnegative else [])
