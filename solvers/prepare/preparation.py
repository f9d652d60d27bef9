"""What happens to a tensor before any method sees it, and to the method's answer afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from solvers.algebra import LARGEST_VALUE, Array, Mask
from solvers.axes import Axis
from solvers.cells import Censored
from solvers.components import Decomposition
from solvers.errors import InputError
from solvers.monitor import Monitor
from solvers.prepare.bounds import Bounds
from solvers.prepare.extent import offers, unwanted_gaps
from solvers.prepare.possible import Possible
from solvers.prepare.problem import Problem
from solvers.prepare.scatter import Cut, cut_scatter
from solvers.prepare.structure import Structure
from solvers.prepare.support import Support
from solvers.result import Assessment, Completion, Estimate
from solvers.settings import Settings
from solvers.summary import Notice, Summary

if TYPE_CHECKING:
    from solvers.prepare.limits import Limited


@dataclass(frozen=True)
class Preparation:
    given: Array
    axes: tuple[Axis, ...]
    settings: Settings
    structure: Structure
    possible: Possible | None
    cut: Cut
    limited: "Limited | None"
    data: Array
    """Without scatter, and with stand-ins for the values that are known only by a limit."""
    assumed: Mask | None
    unwanted: Mask | None

    @classmethod
    def of(
        cls,
        given: Array,
        axes: Sequence[Axis],
        settings: Settings,
        censored: Censored | None,
        structure: Structure | None = None,
        bounds: Bounds | None = None,
    ) -> "Preparation":
        """A stored model brings its own `structure` and `bounds`."""
        usable, overflowing = _without_overflowing(given)
        cut, possible, limited = cut_scatter(usable, axes, settings), None, None
        cut = replace(cut, warnings=cut.warnings + overflowing)
        data, assumed = cut.data, cut.dark
        censored = check_censored(censored, given.shape)
        if censored and not np.isnan(given[tuple(censored.indices.T)]).all():
            raise InputError("a censored cell has a value: make it NaN")
        auto = settings.method == "auto"
        if structure is None:
            needed = auto or censored or settings.fill != "all" or settings.max_gap
            structure = Structure.of(data, axes, settings) if needed else Structure()
        if bounds is None and auto:
            possible = Possible.of(data, axes, structure.variables, settings, censored)
            bounds = possible.bounds
        if censored:
            bounds = bounds or Bounds.none(settings.nonnegative)
            limited = _estimate(Problem(data, tuple(axes), settings, structure, bounds), censored)
            data = data.copy()
            assumed = np.zeros(data.shape, dtype=bool) if assumed is None else assumed.copy()
            data.flat[limited.cells], assumed.flat[limited.cells] = limited.values, True
        measured = ~np.isnan(data)
        if cut.removed is not None:
            measured |= ~np.isnan(given)
        unwanted = unwanted_gaps(measured, axes, structure, settings)
        return cls(
            given, tuple(axes), settings, structure, possible, cut, limited, data, assumed, unwanted
        )

    @property
    def gaps(self) -> Mask:
        """Those to be filled."""
        gaps = np.isnan(self.data)
        return gaps if self.unwanted is None else gaps & ~self.unwanted

    def support(self) -> Support:
        """The slices that a method can say something about; for `auto`, lines in their order."""
        if self.settings.method != "auto":
            return Support.of(self.data, self.settings.smooth_modes)
        support = Support.of(self.data, self.structure.interpolated)
        kept = list(support.kept)
        for mode in self.structure.ordered:
            rising = self.axes[mode].rising_order(support.shape[mode])
            kept[mode] = rising[np.isin(rising, kept[mode])]
        return Support(support.shape, kept)

    def problem(self, support: Support) -> Problem:
        axes, variables = list(self.axes), self.structure.variables
        for mode, (kept, size) in enumerate(zip(support.kept, support.shape, strict=True)):
            if axes[mode].positions is None and len(kept) == size:
                continue
            if axes[mode].positions is None and mode in self.structure.ordered:
                # The slices that are left out still take up their distance.
                axes[mode] = replace(axes[mode], positions=np.arange(float(size)))
            axes[mode] = axes[mode] if support.whole else axes[mode].take(kept)
        bounds = self.possible.bounds if self.possible else Bounds.none(self.settings.nonnegative)
        if variables is not None and bounds.low.ndim:
            kept = support.kept[variables]
            bounds = Bounds(bounds.low.take(kept, variables), bounds.high.take(kept, variables))
        wanted = None if self.unwanted is None else support.crop(self.gaps)
        assumed = None if self.assumed is None else support.crop(self.assumed)
        return Problem(
            support.crop(self.data),
            tuple(axes),
            self.settings,
            self.structure,
            bounds,
            wanted,
            assumed,
        )

    def finish(
        self,
        estimate: Estimate,
        fitted: Array,
        assessment: Assessment | None,
        factors: Decomposition,
        monitor: Monitor,
        seconds: float,
    ) -> Completion:
        """`fitted` and `assessment` are the estimate's, in the shape of the given data."""
        notices, choices = list(self.cut.warnings), dict(estimate.choices)
        description = estimate.description
        self._overrule(fitted, assessment)
        filled = self.gaps & ~np.isnan(fitted)
        if self.possible:
            choices["bounds"] = self.possible.choice()
            description = "; ".join(filter(None, [description, self.possible.description()]))
            notices += self.possible.notices(self.data, fitted, filled)
        if self.limited:
            message = (
                f"{len(self.limited.cells):,} cells gave only a limit, such as <0.5. "
                "They informed the fit, and are filled within it."
            )
            notices.append(Notice(code="limits_filled", message=message))
        if self.cut.half_widths:
            choices["scatter"] = dict(self.cut.half_widths)
        if self.settings.method == "auto":
            if self.cut.removed is not None:
                # Cells that were cut out on purpose call for no advice.
                filled &= ~self.cut.removed
            notices += offers(self.data, filled, self.axes, self.structure, self.settings)
        stop_reason = "cancelled" if monitor.cancelled else estimate.stop_reason
        summary = Summary(
            method=self.settings.method,
            ranks=list(factors.tucker.core.shape),
            converged=stop_reason == "converged",
            stop_reason=stop_reason,
            iterations=estimate.iterations,
            objective=estimate.objective,
            duality_gap=estimate.duality_gap,
            solve_seconds=seconds,
            validation=assessment.validation if assessment else None,
            parafac=factors.summary,
            components=estimate.components,
            description=description,
            choices=choices,
            candidates=estimate.candidates,
            outliers=len(estimate.outliers.indices) if estimate.outliers else None,
            warnings=estimate.warnings + notices + factors.warnings,
        )
        parts = factors.tucker, factors.parafac, monitor.history, assessment, estimate.outliers
        return Completion(self.given, fitted, summary, *parts, removed=self.cut.removed)

    def _overrule(self, fitted: Array, assessment: Assessment | None) -> None:
        """Put in what is known better than any method knows it."""
        tensors = [fitted, assessment.lower, assessment.upper] if assessment else [fitted]
        if limited := self.limited:
            known = limited.values, limited.lower, limited.upper
            for tensor, values in zip(tensors, known, strict=False):
                tensor.flat[limited.cells] = values
        for tensor in tensors:
            if self.cut.dark is not None:
                tensor[self.cut.dark] = 0.0
            if self.unwanted is not None:
                tensor[self.unwanted] = np.nan


def _without_overflowing(data: Array) -> tuple[Array, list[Notice]]:
    """Programs mark gaps with the largest floats, between which no difference can be taken."""
    if not max(np.fmax.reduce(data, axis=None), -np.fmin.reduce(data, axis=None)) > LARGEST_VALUE:
        return data, []
    huge = np.abs(data) > LARGEST_VALUE
    if (huge | np.isnan(data)).all():
        raise InputError(
            f"every value is beyond {LARGEST_VALUE:g}, too large to compute with: scale them"
        )
    message = (
        f"Values beyond {LARGEST_VALUE:g}, of which there are {np.count_nonzero(huge):,}, are too "
        "large to compute with. They are kept as they are, and did not inform the fills."
    )
    return np.where(huge, np.nan, data), [Notice(code="values_set_aside", message=message)]


def check_censored(censored: Censored | None, shape: tuple[int, ...]) -> Censored | None:
    if censored is None or not len(censored.indices):
        return None
    indices = censored.indices
    if indices.shape[1:] != (len(shape),) or (indices < 0).any() or (indices >= shape).any():
        raise InputError(f"a censored cell lies outside the tensor, whose shape is {shape}")
    if (
        not (censored.low < censored.high).all()
        or (np.isinf(censored.low) & np.isinf(censored.high)).any()
    ):
        raise InputError("each censored cell needs a finite limit, and 'low' below 'high'")
    return censored


def _estimate(problem: Problem, censored: Censored) -> "Limited":
    # Imported here, as few data have limits.
    from solvers.prepare.limits import estimate_limited

    timeline = problem.timeline
    if timeline and (len(timeline.positions) < 5 or (np.diff(timeline.order) < 0).any()):
        timeline = None
    with np.errstate(all="ignore"):
        return estimate_limited(
            problem.data, censored, problem.layout, timeline, problem.bounds, problem.settings.seed
        )
