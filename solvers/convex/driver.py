"""The one ADMM loop: it iterates, certifies, reports and decides when to stop."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.convex.probe import Probe
from solvers.convex.splitting import Bounds, Splitting
from solvers.monitor import Monitor
from solvers.summary import StopReason

_RELAXATION = 1.6
# A small gap is not yet a small error, as the objective is flat near its minimum. A run that has
# met the gap goes on for a while, until its residual is this share of the tolerance.
_SETTLED = 0.1
_SETTLING_ALLOWANCE = 1.4


@dataclass(frozen=True)
class Plan:
    tolerance: float
    max_iterations: int
    spread: float
    """The size of the data's variation, which residuals are measured against."""
    objective_unit: float = 1.0
    """Turns the objective into the user's units."""
    adaptive: bool = True
    ignore_loss_in_gap: bool = False
    """Measure the gap against the penalties alone, where outliers may swell the loss at will."""
    check_every: int = 10
    stage: str = "solving"


@dataclass(frozen=True)
class Outcome:
    point: Array
    objective: float
    duality_gap: float
    iterations: int
    stop_reason: StopReason


class _Schedule:
    """A certificate costs several iterations, so it is taken when it is likely to end the run."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._settled = _SETTLED * plan.tolerance
        self._next = plan.check_every
        self._residual = self._settled
        self._settling = False

    def due(self, iteration: int, residual: float) -> bool:
        return iteration >= self._next or residual <= self._residual

    def finished(self, iteration: int, residual: float, gap: float) -> bool:
        tolerance, every = self._plan.tolerance, self._plan.check_every
        if gap <= tolerance:
            if self._settling or residual <= self._settled:
                return True
            self._settling = True
            self._next = math.ceil(iteration * _SETTLING_ALLOWANCE)
            self._residual = self._settled
            return False
        self._next = iteration + min(max(iteration, every), 4 * every)
        # The gap falls roughly in step with the residual.
        needed = residual * min(0.8 * tolerance / gap, 0.6)
        self._residual = min(needed, max(self._settled, needed / 4)) if residual else -1.0
        return False


def run_admm(splitting: Splitting, plan: Plan, monitor: Monitor) -> Outcome:
    """Iterate until the relative duality gap, a limit or the monitor ends the run."""
    probe, schedule = Probe(splitting), _Schedule(plan)
    best_dual, residual, rescale = 0.0, math.inf, 1.0
    iteration = 0
    while True:
        iteration += 1
        limit = monitor.interruption or (
            "max_iterations" if iteration >= plan.max_iterations else None
        )
        certifying = limit is not None or schedule.due(iteration, residual)
        factors = (1.0, 1.0) if certifying else (_RELAXATION, rescale)
        probe.after_split(splitting.split(*factors), factors[1])

        objective = gap = None
        if certifying:
            bounds = splitting.certify()
            best_dual = max(best_dual, bounds.dual)
            objective, gap = bounds.primal * plan.objective_unit, _gap(bounds, best_dual)
            strict = _gap(bounds, best_dual, plan.ignore_loss_in_gap)
            if schedule.finished(iteration, residual, strict) or limit:
                monitor.report(plan.stage, iteration, objective=objective, duality_gap=gap)
                met = strict <= plan.tolerance and limit != "cancelled"
                reason = limit if limit and not met else "converged"
                return Outcome(bounds.point, objective, gap, iteration, reason)
            del bounds
            for penalty in splitting.penalties:
                penalty.refresh()

        splitting.couple(*factors)
        residual = probe.after_couple(factors[0]) / plan.spread
        if plan.adaptive and not (certifying and rescale != 1):
            rescale = probe.suggest_rescale(iteration)
        if _outgrew_float32(splitting, plan.tolerance):
            splitting.convert(np.float64)
        monitor.report(
            plan.stage, iteration, objective=objective, duality_gap=gap, residual=residual
        )


def _gap(bounds: Bounds, dual: float, ignore_loss: bool = False) -> float:
    size = bounds.penalty if ignore_loss and bounds.penalty > 1e-9 * bounds.loss else bounds.primal
    return max(bounds.primal - dual, 0.0) / size if size else 0.0


def _outgrew_float32(splitting: Splitting, tolerance: float) -> bool:
    """Whether rounding in W_k would swamp the multiplier A_k, from which the bound comes."""
    if splitting.states[0].dtype == np.float64:
        return False
    widest = max(10.0, *(penalty.dynamic_range for penalty in splitting.penalties))
    return float(np.finfo(np.float32).eps) * widest > tolerance / 10
