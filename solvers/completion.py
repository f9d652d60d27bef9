"""The whole library in one call."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from solvers.applied.model import DenseModel
from solvers.auto import solve_auto
from solvers.axes import Axis, describe
from solvers.blocks import rationed
from solvers.cells import Censored
from solvers.decomposition import find_factors
from solvers.monitor import Monitor, ProgressCallback
from solvers.preparation import Preparation
from solvers.result import Completion
from solvers.scatter import BANDS
from solvers.settings import Settings
from solvers.sparse.admission import suits
from solvers.support import as_tensor
from solvers.trust.slices import slice_spreads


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

    `progress` is called at every step, and cancels the run by returning true. `axes` say what the
    modes mean; `mode_names` only names them. `censored` lists gaps that are known to lie within
    limits. The run uses as many threads as BLAS is allowed; `threads` is asked as the run goes on,
    and may lower that. Raises `InputError` for unusable data or settings.
    """
    given = as_tensor(array)
    names = [axis.name for axis in axes] or mode_names
    axes = describe(given.shape, axes, names)
    settings = (settings or Settings()).resolve(given.shape, names).resolve_for(given.shape, axes)
    if not censored and suits(given.shape, int(np.count_nonzero(~np.isnan(given))), settings, axes):
        from solvers.sparse import complete_sparse
        from solvers.sparse.encoding import observations_of

        listed = observations_of(given)
        return complete_sparse(
            listed, settings, axes=axes, progress=progress, threads=threads
        ).dense(given)

    monitor = Monitor(progress, settings.time_limit_seconds)
    with rationed(threads):
        prepared = Preparation.of(given, axes, settings, censored)
        support = prepared.support()
        problem = prepared.problem(support)
        auto = settings.method == "auto"
        if auto:
            estimate = solve_auto(problem, monitor)
        else:
            # It loads SciPy, which a tiny job by `auto` can do without.
            from solvers.convex.method import run_convex

            estimate = run_convex(problem.data, settings, monitor)
        seconds = monitor.seconds
        if auto and (mode := problem.structure.variables) is not None:
            estimate.slice_scales = mode, slice_spreads(problem.data, mode)
        factors = find_factors(
            prepared.data, axes, support, estimate, settings, monitor, prepared.cut.dark
        )

    model = None
    if auto:
        if widths := prepared.cut.half_widths:
            cut = settings.model_copy(
                update={"scatter": tuple(widths.get(band, 0.0) for band in BANDS)}
            )
            problem = replace(problem, settings=cut)
        model = DenseModel.of(axes, support, problem, estimate, factors.parafac)
    estimate.outliers = estimate.outliers and support.pad_sample(estimate.outliers)
    estimate.warnings = support.warnings(axes) + estimate.warnings
    assessment = estimate.assessment and support.pad_assessment(estimate.assessment)
    completion = prepared.finish(
        estimate, support.pad(estimate.fitted), assessment, factors, monitor, seconds
    )
    return replace(completion, model=model)
