"""The ranks and factors of a completed tensor."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.factors import Parafac, ParafacSummary, Tucker
from solvers.monitor import Monitor
from solvers.parafac import fit_parafac
from solvers.records import Notice
from solvers.result import Estimate
from solvers.settings import Settings
from solvers.support import Support
from solvers.trust.slices import along
from solvers.tucker import decompose, rescale_slices

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decomposition:
    tucker: Tucker
    parafac: Parafac | None
    summary: ParafacSummary | None
    warnings: list[Notice]


def find_factors(
    data: Array,
    axes: Sequence[Axis],
    support: Support,
    estimate: Estimate,
    settings: Settings,
    monitor: Monitor,
    dark: Mask | None = None,
) -> Decomposition:
    """`data` and `axes` are whole, and `estimate` is of the slices that `support` keeps."""
    monitor.report("decomposing", estimate.iterations)
    tucker = support.pad_tucker(_tucker(estimate, settings.rank_threshold))
    if settings.parafac_components == 0 or monitor.cancelled:
        return Decomposition(tucker, None, None, [])
    try:
        parafac = fit_parafac(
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
        return Decomposition(tucker, None, None, [Notice(code="parafac_failed", message=message)])
    summary = ParafacSummary(
        components=len(parafac.weights), fit=parafac.fit, core_consistency=parafac.core_consistency
    )
    return Decomposition(tucker, parafac, summary, [])


def refit_parafac(
    data: Array,
    axes: Sequence[Axis],
    tucker: Tucker,
    settings: Settings,
    components: int,
    *,
    scaled_mode: int | None = None,
    outliers: Indices | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Parafac:
    """A model of another size, from a job's stored parts. `data` are as uploaded."""
    return fit_parafac(
        tucker,
        components,
        seed=settings.seed,
        nonnegative=settings.nonnegative,
        should_stop=should_stop,
    )


def _tucker(estimate: Estimate, rank_threshold: float) -> Tucker:
    tensor = estimate.fitted if estimate.low_rank is None else estimate.low_rank
    if estimate.slice_scales is None:
        return decompose(tensor, rank_threshold)
    # In the user's units, the slices with the largest numbers would decide the ranks alone.
    mode, scales = estimate.slice_scales
    evened = tensor / along(scales, mode, tensor.ndim)
    return rescale_slices(decompose(evened, rank_threshold), mode, scales)
