"""The ranks and factors of a completed tensor."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.axes import Axis
from solvers.components import Decomposition, Parafac, Tucker
from solvers.factors.parafac.analysis import fit_observed
from solvers.factors.tucker import Scaling, decompose, rescale_slices, spectrum, spread
from solvers.labels.wavelengths import find_wavelengths
from solvers.monitor import Monitor
from solvers.numerics.slices import along
from solvers.prepare.scatter import cut_scatter
from solvers.prepare.support import Support
from solvers.records import Notice
from solvers.result import Estimate
from solvers.settings import Settings

logger = logging.getLogger(__name__)


def find_factors(
    data: Array,
    axes: Sequence[Axis],
    support: Support,
    estimate: Estimate,
    settings: Settings,
    monitor: Monitor,
    dark: Mask | None = None,
) -> Decomposition:
    """`data`, `axes` and `dark` are whole, and `estimate` is of the slices that `support` keeps."""
    monitor.report("decomposing", estimate.iterations)
    if estimate.outliers:
        data = _without(data, support.pad_sample(estimate.outliers).indices)
    variables = estimate.slice_scales[0] if estimate.slice_scales else None
    scaling = _scaling(data, axes, settings, variables)
    tucker = support.pad_tucker(_tucker(data, support, estimate, scaling, settings.rank_threshold))
    if settings.parafac_components == 0 or monitor.cancelled:
        return Decomposition(tucker, None, None, [])
    try:
        parafac = fit_observed(
            data,
            axes,
            tucker,
            settings,
            scaling=scaling,
            dark=dark,
            should_stop=lambda: monitor.report("parafac", estimate.iterations) == "cancelled",
            out_of_time=lambda: monitor.interruption is not None,
        )
    except Exception as error:
        # Whatever went wrong here, the completion stands and the user must get it.
        logger.exception("PARAFAC failed")
        message = f"PARAFAC failed ({type(error).__name__}); the completion is not affected."
        return Decomposition(tucker, None, None, [Notice(code="parafac_failed", message=message)])
    wanted = settings.parafac_components != "auto" or parafac.sample_mode is not None
    warnings = parafac.warnings if wanted or not np.isnan(data).any() else _misleading(parafac)
    return Decomposition(tucker, parafac, parafac.summary, warnings)


def _misleading(parafac: Parafac) -> list[Notice]:
    """Whoever came only for the fills is not troubled with doubts about the components.

    But those of one quantity may be taken for its sources, so it is said if they clearly are not.
    """
    if parafac.scaled_mode is not None or (parafac.core_consistency or 0) >= 0:
        return []
    return [notice for notice in parafac.warnings if notice.code == "low_core_consistency"]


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
    settings = settings.resolve(data.shape, [axis.name for axis in axes])
    cut = cut_scatter(data, axes, settings)
    data = cut.data if outliers is None else _without(cut.data, outliers)
    return fit_observed(
        data,
        axes,
        tucker,
        settings.model_copy(update={"parafac_components": components}),
        scaling=_scaling(data, axes, settings, scaled_mode),
        dark=cut.dark,
        should_stop=should_stop or (lambda: False),
    )


def _without(data: Array, outliers: Indices) -> Array:
    """Least squares would follow the gross errors that the absolute loss set aside."""
    data = data.copy()
    data[tuple(outliers.T)] = np.nan
    return data


def _scaling(
    data: Array, axes: Sequence[Axis], settings: Settings, variables: int | None
) -> Scaling | None:
    """Samples and wavelengths share one unit, however they differ in size, unless the user says."""
    if settings.standardized_mode is not None:
        return Scaling.of(data, settings.standardized_mode)
    if variables is None or variables == settings.split_half:
        return None
    light = find_wavelengths(axes)
    if light and (variables in light.modes or light.named or settings.scatter is not None):
        return None
    return Scaling.of(data, variables)


def _tucker(
    data: Array, support: Support, estimate: Estimate, scaling: Scaling | None, threshold: float
) -> Tucker:
    """The ranks may come from a simpler model; the spectrum is always the fitted tensor's."""
    fitted, low_rank = estimate.fitted, estimate.low_rank
    if low_rank is not None and np.isnan(fitted).any():
        fitted = np.where(np.isnan(fitted), low_rank, fitted)
    if scaling:
        # In the user's units, the slices with the largest numbers would decide the ranks alone.
        scales = scaling.scales[support.kept[scaling.mode]]
        divisors = along(scales, scaling.mode, fitted.ndim)
        fitted, low_rank = fitted / divisors, None if low_rank is None else low_rank / divisors
    variation = (1.0 if scaling else spread(data)) * np.sqrt(fitted.size)
    tucker = decompose(fitted if low_rank is None else low_rank, threshold, variation)
    if low_rank is not None:
        tucker = replace(tucker, singular_values=spectrum(fitted, threshold, variation))
    return rescale_slices(tucker, scaling.mode, scales) if scaling else tucker
