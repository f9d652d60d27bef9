"""The whole library in one call."""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from solvers.auto import solve_auto
from solvers.axes import Axis, describe
from solvers.blocks import rationed
from solvers.cells import Censored
from solvers.convex.method import run_convex
from solvers.decomposition import find_factors
from solvers.monitor import Monitor, ProgressCallback
from solvers.result import Completion
from solvers.settings import Settings
from solvers.summary import Summary
from solvers.support import Support, as_tensor


def complete(
    array: ArrayLike,
    settings: Settings | None = None,
    *,
    progress: ProgressCallback | None = None,
    mode_names: Sequence[str] = (),
    axes: Sequence[Axis] = (),
    censored: Censored | None = None,
    threads: Callable[[], int] | None = None,
) -> Completion:
    """Fill the NaN cells of a tensor, and find its ranks and factors.

    `progress` is called at every step, and cancels the run by returning true. `mode_names` lets
    the settings name modes. The run uses as many threads as BLAS is allowed; `threads` is asked
    as the run goes on, and may lower that. Raises `InputError` for unusable data or settings.
    """
    data = as_tensor(array)
    mode_names = [axis.name for axis in axes] or mode_names
    axes = describe(data.shape, axes, mode_names)
    settings = (settings or Settings()).resolve(data.shape, mode_names)
    monitor = Monitor(progress, settings.time_limit_seconds)
    with rationed(threads):
        support = Support.of(data, settings.smooth_modes)
        solve = solve_auto if settings.method == "auto" else run_convex
        estimate = solve(support.crop(data), settings, monitor)
        solve_seconds = monitor.seconds
        factors = find_factors(data, axes, support, estimate, settings, monitor)

    assessment = estimate.assessment and support.pad_assessment(estimate.assessment)
    outliers = estimate.outliers and support.pad_sample(estimate.outliers)
    stop_reason = "cancelled" if monitor.cancelled else estimate.stop_reason
    summary = Summary(
        method=settings.method,
        ranks=list(factors.tucker.core.shape),
        converged=stop_reason == "converged",
        stop_reason=stop_reason,
        iterations=estimate.iterations,
        objective=estimate.objective,
        duality_gap=estimate.duality_gap,
        solve_seconds=solve_seconds,
        validation=assessment.validation if assessment else None,
        parafac=factors.summary,
        components=estimate.components,
        choices=estimate.choices,
        candidates=estimate.candidates,
        outliers=len(outliers.indices) if outliers else None,
        warnings=support.warnings(mode_names) + estimate.warnings + factors.warnings,
    )
    fitted = support.pad(estimate.fitted)
    return Completion(
        data,
        fitted,
        summary,
        factors.tucker,
        factors.parafac,
        monitor.history,
        assessment,
        outliers,
    )
