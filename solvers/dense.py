"""A completion that holds every cell in memory, from end to end."""

from collections.abc import Sequence
from dataclasses import replace

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.cells import Censored
from solvers.factors.decomposition import find_factors
from solvers.monitor import Monitor
from solvers.numerics.slices import slice_spreads
from solvers.prepare.preparation import Preparation
from solvers.prepare.scatter import BANDS
from solvers.result import Completion
from solvers.search.solve import solve_auto
from solvers.settings import Settings
from solvers.stored.dense import DenseModel
from solvers.stored.reference import Reference


def complete_dense(
    given: Array,
    settings: Settings,
    axes: Sequence[Axis],
    censored: Censored | None,
    monitor: Monitor,
) -> tuple[Completion, DenseModel | None]:
    """The result, and its model. `settings` must be resolved."""
    prepared = Preparation.of(given, axes, settings, censored)
    support = prepared.support()
    problem, ensemble = prepared.problem(support), None
    if settings.method == "auto":
        estimate, ensemble = solve_auto(problem, monitor)
        if (mode := problem.structure.variables) is not None:
            estimate.slice_scales = mode, slice_spreads(problem.data, mode)
    else:
        # It loads SciPy, which a tiny job by `auto` can do without.
        from solvers.convex.method import run_convex

        estimate = run_convex(problem.data, settings, monitor)
    seconds, dark = monitor.seconds, prepared.cut.dark
    factors = find_factors(prepared.data, axes, support, estimate, settings, monitor, dark)

    model = None
    if settings.method == "auto":
        if widths := prepared.cut.half_widths:
            # New data are to lose the bands that were measured in these.
            scatter = tuple(widths.get(band, 0.0) for band in BANDS)
            settings = settings.model_copy(update={"scatter": scatter})
        if ensemble and not ensemble.takes_new_data:
            ensemble = None
        reference = Reference.of(support.kept, problem, estimate, ensemble)
        model = DenseModel(tuple(axes), given.shape, settings, reference, ensemble, factors.parafac)
    if estimate.outliers:
        estimate.outliers = support.pad_sample(estimate.outliers)
    estimate.warnings = support.warnings(axes) + estimate.warnings
    assessment = support.pad_assessment(estimate.assessment) if estimate.assessment else None
    fitted = support.pad(estimate.fitted)
    completion = prepared.finish(estimate, fitted, assessment, factors, monitor, seconds)
    return replace(completion, model=model), model
