"""PARAFAC of the user's data, with the figures by which to judge it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solvers.algebra import Array, Mask, multi_mode_product
from solvers.axes import Axis
from solvers.components import Parafac, Tucker
from solvers.factors.parafac import cautions, split_half
from solvers.factors.parafac.decompose import check, known_slices, search_core, tucker_share
from solvers.factors.parafac.diagnostics import leverage
from solvers.factors.parafac.fitting import (
    consistency,
    finished,
    fit_count,
    is_matrix,
    principal_count,
)
from solvers.factors.parafac.model import TINY
from solvers.factors.parafac.observed import ObservedTensor
from solvers.factors.parafac.presentation import present, present_half
from solvers.factors.parafac.search import ROUTINE, THOROUGH, Search
from solvers.factors.tucker import Scaling, rescale_slices
from solvers.labels.wavelengths import find_wavelengths
from solvers.numerics.slices import along, slice_sums
from solvers.records import Notice
from solvers.settings import Settings


def fit_observed(
    data: Array,
    axes: Sequence[Axis],
    tucker: Tucker,
    settings: Settings,
    *,
    scaling: Scaling | None = None,
    dark: Mask | None = None,
    should_stop: Callable[[], bool] = lambda: False,
    out_of_time: Callable[[], bool] = lambda: False,
) -> Parafac:
    """Fit the cells of `data` that are neither NaN nor `dark`; `tucker` only guesses the others.

    The settings must be resolved. `should_stop` ends the work with the best model so far;
    `out_of_time` only shortens the split-half table.
    """
    asked = settings.parafac_components
    check(tucker, asked)
    problem = _Problem.of(data, tucker, scaling, dark)
    tensor = problem.tensor
    search = Search(np.random.default_rng(settings.seed), should_stop, settings.nonnegative)
    samples = None if settings.split_half is None else int(settings.split_half)
    tests, excluded, table_reason = _table(problem, search, samples, asked, out_of_time)
    count = max(split_half.chosen_count(tests), 1) if tests and asked == "auto" else asked

    tested = tests[count - 1] if count != "auto" and 0 < count <= len(tests) else None
    if tested:
        found = tested.found
    elif count == "auto":
        core, factors = problem.tucker.core, problem.tucker.factors
        share = problem.variation / max(tensor.squares, TINY) or 1.0
        wanted = principal_count(tensor, problem.tucker) if is_matrix(tensor) else count
        start = search_core(search, core, wanted, factors, effort=ROUTINE, variation=share)
        found = finished(search, tensor, start, ROUTINE)
    else:
        found = fit_count(search, tensor, count, THOROUGH)

    parafac = _judged(problem, tucker, found.loadings, 0 if count == "auto" else count)
    if tested and tested.core_consistency is not None:
        parafac = replace(parafac, core_consistency=tested.core_consistency)
    light = find_wavelengths(axes)
    if light and not (light.named or settings.scatter is not None):
        light = None
    if light and samples is None and data.ndim == 3:
        (samples,) = {0, 1, 2} - set(light.modes)
    doubtful = [] if samples is None else _doubtful(problem, parafac, samples)
    doubtful += [sample for sample in excluded if sample not in doubtful]

    warnings = _table_warnings(problem, tests, samples, count, table_reason)
    warnings += cautions.component_warnings(parafac.scaled_factors(), parafac.weights)
    warnings += cautions.consistency_warnings(parafac.core_consistency)
    warnings += [cautions.STARTS_DISAGREE] if found.contested else []
    warnings += (
        [] if samples is None else cautions.sample_warnings(doubtful, excluded, axes[samples])
    )
    return replace(
        parafac,
        halves=_halves(problem, parafac, tested, samples),
        sample_mode=samples,
        landscape_modes=light.modes if light else None,
        doubtful_samples=doubtful,
        excluded_samples=excluded,
        by_components=[
            test.row(n, problem.explained(tensor.errors(test.found.loadings)) or 0.0)
            for n, test in enumerate(tests, start=1)
        ],
        reasons=parafac.reasons | ({"by_components": table_reason} if table_reason else {}),
        warnings=warnings,
    )


@dataclass(frozen=True)
class _Problem:
    """The data as they are fitted: the known slices, with variables scaled and a peak of 1."""

    tensor: ObservedTensor
    tucker: Tucker
    known: list[Mask]
    scaling: Scaling | None
    """Of all the slices, known or not."""
    peak: float
    variation: float

    @classmethod
    def of(
        cls, data: Array, tucker: Tucker, scaling: Scaling | None, dark: Mask | None
    ) -> "_Problem":
        known = known_slices(tucker)
        if not all(rows.all() for rows in known):
            cells = np.ix_(*known)
            data, dark = data[cells], None if dark is None else dark[cells]
            rows = [factor[rows] for factor, rows in zip(tucker.factors, known, strict=True)]
            tucker = replace(tucker, factors=rows)
        if scaling:
            scales = scaling.scales[known[scaling.mode]]
            data = data / along(scales, scaling.mode, data.ndim)
            tucker = rescale_slices(tucker, scaling.mode, 1 / scales)
        observed = ~np.isnan(data)
        values = np.array(data, order="C")
        if tucker.core.size and not observed.all():
            values = np.where(observed, data, multi_mode_product(tucker.core, tucker.factors))
        np.nan_to_num(values, copy=False)
        peak = max(float(values.max()), -float(values.min())) or 1.0
        values /= peak
        tensor = ObservedTensor(values, observed if dark is None else observed & ~dark, dark)
        variation = tensor.variation(scaling.mode if scaling else None)
        # What is left of constant data is rounding.
        variation = variation if variation > 1e-24 * tensor.squares else 0.0
        return cls(
            tensor, replace(tucker, core=tucker.core / peak), known, scaling, peak, variation
        )

    def in_data_units(self, loadings: Sequence[Array], known: Sequence[Mask]) -> list[Array]:
        """But for `peak`."""
        loadings = list(loadings)
        if self.scaling:
            mode = self.scaling.mode
            loadings[mode] = loadings[mode] * self.scaling.scales[known[mode]]
        return loadings

    def explained(self, errors: Array) -> float | None:
        """The share of the observations' sum of squares, in their own units."""
        residual, squares = float(errors.sum()), self.tensor.squares
        if self.scaling:
            mode, scales = self.scaling.mode, self.scaling.scales[self.known[self.scaling.mode]]
            sizes = np.square(scales / scales.max())
            residual = float(slice_sums(errors, mode) @ sizes)
            squares = float(slice_sums(self.tensor.values**2 * self.tensor.observed, mode) @ sizes)
        return 1 - residual / squares if squares else None

    def slice_sizes(self, squares: Array, mode: int) -> Array:
        """The root mean of each slice's observed cells, and NaN for a slice with none."""
        sizes = np.full(len(self.known[mode]), np.nan)
        with np.errstate(invalid="ignore"):
            means = slice_sums(squares, mode) / self.tensor.slice_counts(mode)
        sizes[self.known[mode]] = self.peak * np.sqrt(means)
        return sizes


def _judged(problem: _Problem, tucker: Tucker, loadings: list[Array], asked: int) -> Parafac:
    tensor, known, scaling = problem.tensor, problem.known, problem.scaling
    weights, factors = present(problem.in_data_units(loadings, known), known, asked)
    weights *= problem.peak
    core, why_not = consistency(tensor, loadings, asked)
    reasons = {"core_consistency": why_not} if why_not else {}
    errors = tensor.errors(loadings)
    if (explained := problem.explained(errors)) is None:
        reasons["explained"] = "Every observation is 0."
    if not problem.variation:
        reasons["explained_variation"] = "The observations do not vary."
    parafac = Parafac(
        weights,
        factors,
        tucker_share(tucker, weights, factors),
        core,
        explained,
        1 - float(errors.sum()) / problem.variation if problem.variation else None,
        residuals=[problem.slice_sizes(errors, mode) for mode in range(errors.ndim)],
        scales=scaling.scales if scaling else None,
        scaled_mode=scaling.mode if scaling else None,
        reasons=reasons,
    )
    used = [factor[:, weights > 0] for factor in parafac.scaled_factors()]
    return replace(parafac, leverage=[leverage(factor) for factor in used])


def _doubtful(problem: _Problem, parafac: Parafac, mode: int) -> list[int]:
    sizes = problem.slice_sizes(problem.tensor.values**2 * problem.tensor.observed, mode)
    return cautions.doubtful(parafac.leverage[mode], parafac.residuals[mode], sizes)


def _table(
    problem: _Problem,
    search: Search,
    mode: int | None,
    asked: int | str,
    out_of_time: Callable[[], bool],
) -> tuple[list[split_half.Tested], list[int], str | None]:
    """The split-half table, the samples that it sets aside, and why it is missing or short."""
    if mode is None:
        return [], [], None
    tensor = problem.tensor
    samples = np.count_nonzero(tensor.slice_counts(mode))
    if samples < split_half.MIN_SAMPLES:
        return [], [], f"Halves need {split_half.MIN_SAMPLES} samples, and there are {samples}."
    if not problem.variation or tensor.values.size == tensor.values.shape[mode]:
        return [], [], "The samples have no loadings to compare."
    compare = partial(
        split_half.compare_counts,
        search,
        mode=mode,
        at_least=asked if isinstance(asked, int) else 0,
        variation=problem.variation,
        out_of_time=out_of_time,
    )
    tests = compare(tensor)
    if out_of_time() or not tests:
        return tests, [], f"The run was cut short after {len(tests)} numbers of components."
    if asked != "auto":
        return tests, [], None
    tests, aside = split_half.without_intruders(tests, tensor, mode, compare, search.nonnegative)
    return tests, np.flatnonzero(problem.known[mode])[aside].tolist(), None


def _table_warnings(
    problem: _Problem,
    tests: Sequence[split_half.Tested],
    mode: int | None,
    count: int | str,
    reason: str | None,
) -> list[Notice]:
    notices = [Notice(code="split_half_incomplete", message=reason)] if reason else []
    if mode is None or not tests or isinstance(count, str):
        return notices
    valid = [str(n) for n, test in enumerate(tests, start=1) if test.reason is None]
    if str(count) not in valid:
        objection = tests[count - 1].reason if count <= len(tests) else "It was not tested."
        others = f"Valid numbers: {', '.join(valid)}." if valid else "No number is valid."
        message = f"The {count}-component model is not validated. {objection} {others}"
        notices.append(Notice(code="components_not_validated", message=message))
    if (samples := np.count_nonzero(problem.tensor.slice_counts(mode))) < split_half.FEW_SAMPLES:
        message = (
            f"With {samples} samples a half may lack a component, so the agreement is that of the "
            "best split, and core consistency decides where the halves disagree. To validate "
            f"components by halves, measure {split_half.FEW_SAMPLES} samples or more."
        )
        notices.append(Notice(code="few_samples", message=message))
    return notices


def _halves(
    problem: _Problem, parafac: Parafac, tested: split_half.Tested | None, mode: int | None
) -> list[list[Array]]:
    if tested is None or mode is None:
        return []
    if any(len(half.loadings[0]) != len(parafac.weights) for half in tested.halves):
        return []
    scaled, halves = parafac.scaled_factors(), []
    for half in tested.halves:
        known = [rows.copy() for rows in problem.known]
        for rows, seen in zip(known, half.known, strict=True):
            rows[np.flatnonzero(rows)] = seen
        factors = present_half(half.loadings, known, scaled, mode)
        if scaling := problem.scaling:
            sized = factors[scaling.mode] * (scaling.scales / scaling.scales.max())[:, None]
            factors[scaling.mode] = sized / np.sqrt(np.nansum(sized**2, axis=0))
        halves.append(factors)
    return halves
