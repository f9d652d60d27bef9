"""What a sparse result says about itself: its error, its warnings and its description."""

from collections.abc import Sequence

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.cells import Censored, Observations
from solvers.result import CellSample
from solvers.sparse.encoding import Encoding
from solvers.sparse.fit import Integers
from solvers.sparse.predictor import Predictor
from solvers.summary import Notice, Validation, VariableError
from solvers.trust.slices import root_mean_square

_PLOTTED_CELLS = 2000
_THIN_SLICE = 3


def validate(
    held: Observations,
    predicted: Array,
    baseline: Array,
    pattern: str,
    predictor: Predictor,
    axes: Sequence[Axis],
) -> tuple[Validation, CellSample]:
    errors, simple = held.values - predicted, held.values - baseline
    encoding, by_variable = predictor.encoding, []
    if (mode := encoding.variables) is not None:
        cells = int(np.prod(held.shape, dtype=object)) // held.shape[mode]
        for variable in np.unique(held.indices[:, mode]):
            own = held.indices[:, mode] == variable
            by_variable.append(
                VariableError(
                    label=axes[mode].label(variable),
                    rmse=root_mean_square(errors[own]),
                    baseline="mean",
                    baseline_rmse=root_mean_square(simple[own]),
                    gaps=cells - int(predictor.counts[encoding.lookups[mode][variable]]),
                    cells=int(own.sum()),
                )
            )
    rmse = root_mean_square(errors)
    validation = Validation(
        cells=len(errors),
        rmse=rmse,
        relative_error=rmse / (root_mean_square(held.values) or 1.0),
        baseline_rmse=root_mean_square(simple),
        pattern=pattern,
        variables=mode,
        by_variable=by_variable,
    )
    chosen = np.linspace(0, len(errors) - 1, min(len(errors), _PLOTTED_CELLS)).astype(np.intp)
    indices = held.indices[chosen].astype(np.intp)
    return validation, CellSample(indices, held.values[chosen], predicted[chosen])


def slice_warnings(encoding: Encoding, counts: Integers, axes: Sequence[Axis]) -> list[Notice]:
    notices = []
    for mode, (axis, lookup) in enumerate(zip(axes, encoding.lookups, strict=True)):
        own = counts[lookup]
        if empty := np.count_nonzero(own == 0):
            fate = (
                "stay empty, since their unit is unknown"
                if mode == encoding.variables
                else "get an average slice's values, with wide intervals"
            )
            message = (
                f"Mode {axis.name!r} has no observed cell at {empty:,} of its {len(own):,} "
                f"positions. Those slices {fate}."
            )
            notices.append(Notice(code="empty_slices", message=message))
        if empty < len(own) and np.median(own[own > 0]) < _THIN_SLICE:
            message = (
                f"Most slices of mode {axis.name!r} have fewer than {_THIN_SLICE} observed cells, "
                "which is too few to learn much about them. Their values are near the average."
            )
            notices.append(Notice(code="thin_slices", message=message))
    return notices


def limits_warnings(censored: Censored | None) -> list[Notice]:
    if censored is None or not len(censored.low):
        return []
    message = (
        f"{len(censored.low):,} cells are given as limits, such as <0.5. In a tensor this sparse "
        "they count as plain gaps, so their fills may pass those limits."
    )
    return [Notice(code="limits_ignored", message=message)]


def describe_model(predictor: Predictor) -> str:
    fit = predictor.fits[int(predictor.weights.argmax())]
    if fit.rank:
        model = f"an effect for each slice plus a CP model of rank {fit.rank}"
    else:
        model = "an effect for each slice" if fit.variances.any() else "the mean"
    scale = {"poisson": ", on a logarithmic scale", "bernoulli": ", on a logistic scale"}
    model += scale.get(fit.family.loss, "")
    if (members := np.count_nonzero(predictor.weights)) > 1:
        model = f"a blend of {members} models, chiefly {model}"
    if predictor.fibres:
        model += ", corrected by the cells that differ from a gap in one mode only"
    text = f"Filled from the list of observed cells, by {model}."
    bounds = predictor.bounds.loosest()
    low, high = float(bounds.low), float(bounds.high)
    ends = [f"at or above {low:g}"] * (low > -np.inf) + [f"at or below {high:g}"] * (high < np.inf)
    return f"{text} Values are kept {' and '.join(ends)}." if ends else text
