"""What a sparse result says about itself: its error, its warnings and its description."""

from collections.abc import Sequence
from math import prod

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.cells import Censored, Observations
from solvers.numerics.slices import root_mean_square
from solvers.prepare.possible import Possible
from solvers.result import CellSample
from solvers.settings import MAX_VARIABLES
from solvers.sparse.encoding import Encoding, by_slice
from solvers.sparse.fit import Integers
from solvers.sparse.predictor import Predictor
from solvers.sparse.survey import CellHash
from solvers.summary import Notice, Validation, VariableError
from solvers.validate.report import overall, plotted_sample
from solvers.validate.verdict import verdict

_THIN_SLICE = 3


def validate(
    held: Observations,
    predicted: Array,
    baseline: Array,
    cell_hash: CellHash,
    predictor: Predictor,
    axes: Sequence[Axis],
) -> tuple[Validation, CellSample, list[Notice]]:
    """From cells that `cell_hash` held out."""
    errors, simple = held.values - predicted, held.values - baseline
    encoding, by_variable = predictor.encoding, []
    if (mode := encoding.variables) is not None:
        counts = predictor.counts[encoding.lookups[mode]]
        by_variable = [
            VariableError(
                label=axes[mode].label(variable),
                rmse=root_mean_square(errors[own]),
                baseline="mean",
                baseline_rmse=root_mean_square(simple[own]),
                gaps=prod(held.shape) // held.shape[mode] - int(counts[variable]),
                cells=len(own),
            )
            for variable, own in enumerate(by_slice(held, mode)[:MAX_VARIABLES])
            if len(own)
        ]

    pattern = "fibres" if cell_hash.ignored else "scattered"
    validation = overall(held.values, predicted, baseline, pattern)
    # In the verdict, the variable with the largest numbers must not speak for all.
    sizes = 1.0 if mode is None else encoding.pick(encoding.scales, held.indices)
    evened = held.values / sizes, predicted / sizes, baseline / sizes
    warnings = verdict(*evened, cell_hash.tiles(held.indices), overall(*evened, pattern))
    listed = validation.model_copy(update={"variables": mode, "by_variable": by_variable})
    return listed, plotted_sample(held.indices, held.values, predicted), warnings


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


def possible_values(predictor: Predictor, axes: Sequence[Axis]) -> Possible:
    mode, bounds = predictor.encoding.variables, predictor.bounds
    ranges = np.column_stack([bounds.low, bounds.high])
    names = [] if mode is None else [str(axes[mode].label(own)) for own in range(len(ranges))]
    return Possible(bounds, mode, names, ranges, np.isfinite(ranges))


def describe_model(predictor: Predictor, axes: Sequence[Axis]) -> str:
    fit = predictor.fits[int(predictor.weights.argmax())]
    model = "a level for each slice" if fit.variances.any() else "the mean"
    if fit.rank:
        model += " plus a low-rank model"
    scale = {"poisson": " on a logarithmic scale", "bernoulli": " on a logistic scale"}
    model += scale.get(fit.family.loss, "")
    if (members := np.count_nonzero(predictor.weights)) > 1:
        model = f"a blend of {members} models, chiefly {model}"
    if predictor.fibres:
        model += ", corrected by the cells that differ from a gap in one mode only"
    return "; ".join(filter(None, [model, possible_values(predictor, axes).description()]))
