"""From a log's filled table to its result: the times between the rows, the summary, the factors."""

from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Indices, mode_product
from solvers.axes import Axis
from solvers.components import Tucker
from solvers.factors.decomposition import find_factors
from solvers.logs.filled import FilledLog
from solvers.logs.knots import Knots, empty_rows
from solvers.logs.memory import MOST_TIME_RANK
from solvers.logs.rows import Arrangement, Log
from solvers.monitor import Monitor
from solvers.numerics.slices import slice_spreads
from solvers.numerics.tables import interpolated
from solvers.numerics.timeline import Timeline
from solvers.prepare.counters import directions
from solvers.prepare.support import Support
from solvers.result import Completion, Estimate
from solvers.settings import Settings
from solvers.stored.dense import DenseModel
from solvers.summary import Summary, Validation
from solvers.validate.report import with_absent_rows

# The ranks are found at this many of the times, for each row that a member has on average.
_TIMES_A_ROW, _FEWEST_TIMES, _MOST_TIMES = 2, 16, 500


def filled_log(
    arranged: Arrangement,
    model: DenseModel,
    table: Completion,
    rows: Indices,
    known: Log,
) -> FilledLog:
    """`table` is the completion of the `known` rows, of which these `rows` are the log's own."""
    form, step = arranged.form, _step_of(model, known)
    values = known.values.copy()
    if table.outliers:
        values[tuple(table.outliers.indices.T)] = np.nan
    # Between its rows, a meter must keep within their fills as well as within their readings.
    meters = (directions(values[None], known.members) != 0) & (model.settings.bounds is not False)
    known = replace(known, values=np.where(meters & np.isnan(values), table.fitted, values))
    times = form.positions(arranged.axes, arranged.shape)
    empty = empty_rows(arranged.log, step, times.min(), times.max())
    both, places = known.merged(empty)
    is_knot = both.other_than(places)
    is_past = np.zeros_like(is_knot)
    is_past[places] = known.other_than(rows)
    axes = arranged.table_axes(both, step, is_past)
    if model.ensemble and table.assessment:
        values = _with_intervals(model.apply(both.values, axes))
    else:
        values = interpolated(both.values[None], Timeline.of(axes, both.values.shape, (0,)))
    # The knot that follows a row is at that row's own time, where a meter has not yet moved.
    at_rows = places[rows]
    readings = np.where(meters, both.values[at_rows], np.nan)
    stated = np.isnan(readings) | np.isnan(values[0, at_rows + 1])
    values[:, at_rows + 1] = np.where(stated, values[:, at_rows + 1], readings)
    knots = Knots(both.members[is_knot], both.positions[is_knot], values[:, is_knot])
    fills = _with_intervals(table)[: len(values), rows]
    return FilledLog(arranged.axes, arranged.shape, form, model, arranged.log, fills, knots)


def _step_of(model: DenseModel, log: Log) -> float:
    table = model.ensemble.table if model.ensemble else None
    return (table.plan.step if table else None) or log.step


def _with_intervals(table: Completion) -> Array:
    ends = [table.assessment.lower, table.assessment.upper] if table.assessment else []
    return np.array([table.fitted, *ends])


def summarize(filled: FilledLog, summary: Summary) -> Summary:
    """The table's summary, in the modes of the tensor."""
    form, shape = filled.form, filled.shape
    choices = dict(summary.choices)
    choices["own_clocks"], choices["standardize"] = [form.time, form.members], form.variables
    choices |= {"new_slices": form.time} if "new_slices" in choices else {"smooth": [form.time]}
    if form.variables is None and isinstance(bounds := choices.get("bounds"), dict):
        choices["bounds"] = bounds["value"]
    kept = [np.arange(size) for size in shape]
    kept[form.members] = np.unique(filled.log.members)
    # The table's own warning of empty slices would number its modes, and it has no members.
    if form.variables is not None:
        kept[form.variables] = np.flatnonzero(~np.isnan(filled.fills[0]).all(axis=0))
    notices = Support(shape, kept).warnings(filled.axes)
    notices += [notice for notice in summary.warnings if notice.code != "empty_slices"]
    validation = _validation(filled, summary.validation) if summary.validation else None
    changes = {"choices": choices, "warnings": notices, "validation": validation}
    return summary.model_copy(update=changes)


def _validation(filled: FilledLog, validation: Validation) -> Validation:
    """Beside each member's best simple fill, and with the error between the rows set apart."""
    rows, ensemble = validation.by_variable, filled.table.ensemble
    if not rows or ensemble is None:
        return validation.model_copy(update={"variables": None, "by_variable": []})
    weights = [row.gaps for row in rows] if any(row.gaps for row in rows) else None
    simple = np.sqrt(np.average([row.baseline_rmse**2 for row in rows], weights=weights))
    names = [row.baseline for row in rows]
    commonest = max(names, key=names.count)
    changes: dict[str, object] = {"baseline_rmse": float(simple), "baseline": commonest}
    if filled.form.variables is None:
        return validation.model_copy(update=changes | {"variables": None, "by_variable": []})

    model, errors = filled.table, ensemble.calibration.errors
    known = [model.axes[1].label(place) for place in model.reference.kept[1].tolist()]
    # On the held-out cells, each variable's error was this share of its intervals' half-width.
    shares = dict(zip(known, errors.rmse / np.maximum(errors.margin, 1e-300), strict=True))
    margins, gaps = _between_the_rows(filled)
    variables = filled.axes[filled.form.variables]
    places = {str(variables.label(place)): place for place in range(len(gaps))}
    listed = []
    for row in rows:
        place = places[str(row.label)]
        listed.append(with_absent_rows(row, shares[row.label] * margins[place], gaps[place]))
    changes |= {"variables": filled.form.variables, "by_variable": listed}
    return validation.model_copy(update=changes)


def _between_the_rows(filled: FilledLog) -> tuple[Array, Indices]:
    """By variable, the intervals' usual half-width there, and the number of cells filled."""
    knots, times = filled.knots, np.sort(filled.form.positions(filled.axes, filled.shape))
    fitted, lower, upper = knots.values
    # Each knot stands for the times up to its member's next knot, except for a row's own.
    first = np.searchsorted(times, knots.positions)
    last_knot = np.diff(knots.members, append=-1) != 0
    counts = np.where(last_knot, len(times), np.roll(first, -1)) - first
    _, with_rows = filled.log.merged(Log(knots.members, knots.positions, knots.positions, fitted))
    counts[with_rows - np.arange(len(with_rows))] -= 1
    weights = np.where(np.isnan(fitted), 0, counts[:, None])
    squares = np.nan_to_num(np.maximum(upper - fitted, fitted - lower)) ** 2
    gaps = weights.sum(axis=0)
    return np.sqrt((weights * squares).sum(axis=0) / np.maximum(gaps, 1)), gaps


def tucker_of(filled: FilledLog, settings: Settings) -> tuple[Tucker, Array | None]:
    """The Tucker form at some of the times, continued to the rest; and the variables' scales."""
    form, shape = filled.form, filled.shape
    positions = form.positions(filled.axes, shape)
    count = _TIMES_A_ROW * len(filled.log.members) // shape[form.members]
    count = min(max(count, _FEWEST_TIMES), _MOST_TIMES, len(positions))
    chosen = np.argsort(positions)[np.linspace(0, len(positions) - 1, count).astype(np.intp)]
    slices = [chosen if mode == form.time else np.arange(size) for mode, size in enumerate(shape)]
    cells = np.stack(np.meshgrid(*slices, indexing="ij"), axis=-1)
    values = filled.predict(cells.reshape(-1, len(shape))).values.reshape(cells.shape[:-1])
    support = Support.of(values, (form.time,))
    known = support.crop(values)
    others = tuple(mode for mode in range(len(shape)) if mode != form.variables)
    # Cells that the settings leave empty count as average ones.
    known = np.where(np.isnan(known), np.nanmean(known, axis=others, keepdims=True), known)
    estimate, scales = Estimate(known, "converged", 0), None
    if form.variables is not None:
        scales = slice_spreads(values, form.variables)
        estimate.slice_scales = form.variables, scales
    plain = Settings(rank_threshold=settings.rank_threshold, parafac_components=0)
    axes = [Axis(axis.name) for axis in filled.axes]
    tucker = find_factors(values, axes, support, estimate, plain, Monitor()).tucker

    core = tucker.core.take(range(min(MOST_TIME_RANK, tucker.core.shape[form.time])), form.time)
    factor = tucker.factors[form.time][:, : core.shape[form.time]]
    continued = np.empty((len(positions), factor.shape[1]))
    for number, column in enumerate(factor.T):
        continued[:, number] = np.interp(positions, positions[chosen], column)
    factors = list(tucker.factors)
    factors[form.time], triangle = np.linalg.qr(continued)
    spectra = [own * np.sqrt(len(positions) / count) for own in tucker.singular_values]
    return Tucker(mode_product(core, triangle, form.time), factors, spectra), scales
