"""The whole library in one call."""

import logging
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from solvers.auto import solve_auto
from solvers.blocks import rationed
from solvers.convex.method import run_convex
from solvers.monitor import Monitor, ProgressCallback
from solvers.parafac import fit_parafac
from solvers.result import Completion, Estimate, Parafac, Tucker
from solvers.settings import Settings
from solvers.summary import Notice, ParafacSummary, Summary
from solvers.support import Support, as_tensor
from solvers.trust.slices import along
from solvers.tucker import decompose, rescale_slices

logger = logging.getLogger(__name__)


def complete(
    array: ArrayLike,
    settings: Settings | None = None,
    *,
    progress: ProgressCallback | None = None,
    mode_names: Sequence[str] = (),
    threads: Callable[[], int] | None = None,
) -> Completion:
    """Fill the NaN cells of a tensor, and find its ranks and factors.

    `progress` is called at every step, and cancels the run by returning true. `mode_names` lets
    the settings name modes. The run uses as many threads as BLAS is allowed; `threads` is asked
    as the run goes on, and may lower that. Raises `InputError` for unusable data or settings.
    """
    data = as_tensor(array)
    settings = (settings or Settings()).resolve(data.shape, mode_names)
    monitor = Monitor(progress, settings.time_limit_seconds)
    with rationed(threads):
        support = Support.of(data, settings.smooth_modes)
        solve = solve_auto if settings.method == "auto" else run_convex
        estimate = solve(support.crop(data), settings, monitor)
        solve_seconds = monitor.seconds
        monitor.report("decomposing", estimate.iterations)
        tucker = support.pad_tucker(_tucker(estimate, settings.rank_threshold))
        parafac = _parafac(tucker, settings, monitor, estimate)

    assessment = estimate.assessment and support.pad_assessment(estimate.assessment)
    outliers = estimate.outliers and support.pad_sample(estimate.outliers)
    stop_reason = "cancelled" if monitor.cancelled else estimate.stop_reason
    summary = Summary(
        method=settings.method,
        ranks=list(tucker.core.shape),
        converged=stop_reason == "converged",
        stop_reason=stop_reason,
        iterations=estimate.iterations,
        objective=estimate.objective,
        duality_gap=estimate.duality_gap,
        solve_seconds=solve_seconds,
        validation=assessment.validation if assessment else None,
        parafac=_summarize(parafac) if parafac else None,
        components=estimate.components,
        choices=estimate.choices,
        candidates=estimate.candidates,
        outliers=len(outliers.indices) if outliers else None,
        warnings=support.warnings(mode_names) + estimate.warnings,
    )
    fitted = support.pad(estimate.fitted)
    return Completion(data, fitted, summary, tucker, parafac, monitor.history, assessment, outliers)


def _tucker(estimate: Estimate, rank_threshold: float) -> Tucker:
    tensor = estimate.fitted if estimate.low_rank is None else estimate.low_rank
    if estimate.slice_scales is None:
        return decompose(tensor, rank_threshold)
    # In the user's units, the slices with the largest numbers would decide the ranks alone.
    mode, scales = estimate.slice_scales
    evened = tensor / along(scales, mode, tensor.ndim)
    return rescale_slices(decompose(evened, rank_threshold), mode, scales)


def _parafac(
    tucker: Tucker, settings: Settings, monitor: Monitor, estimate: Estimate
) -> Parafac | None:
    if settings.parafac_components == 0 or monitor.cancelled:
        return None
    try:
        return fit_parafac(
            tucker,
            settings.parafac_components,
            seed=settings.seed,
            nonnegative=settings.nonnegative,
            should_stop=lambda: monitor.report("parafac", estimate.iterations) == "cancelled",
        )
    except Exception as error:
        # Whatever went wrong here, the completion stands and the user must get it.
        logger.exception("PARAFAC failed")
        message = f"PARAFAC failed ({type(error).__name__}); the completion is not affected."
        estimate.warnings.append(Notice(code="parafac_failed", message=message))
        return None


def _summarize(parafac: Parafac) -> ParafacSummary:
    return ParafacSummary(
        components=len(parafac.weights), fit=parafac.fit, core_consistency=parafac.core_consistency
    )
