"""The one ADMM loop: it iterates, certifies, reports and decides when to stop."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.convex.acceleration import Accelerator
from solvers.convex.probe import Probe
from solvers.convex.schedule import Schedule
from solvers.convex.shortcut import Shortcut
from solvers.convex.splitting import Bounds, Splitting
from solvers.monitor import Monitor
from solvers.summary import StopReason

_RELAXATION = 1.6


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
    check_every: int = 40
    stage: str = "solving"


@dataclass(frozen=True)
class Outcome:
    point: Array
    objective: float
    duality_gap: float
    iterations: int
    stop_reason: StopReason


def run_admm(splitting: Splitting, plan: Plan, monitor: Monitor) -> Outcome:
    """Iterate until the relative duality gap, a limit or the monitor ends the run."""
    probe, schedule, accelerator = (
        Probe(splitting),
        Schedule(plan.tolerance, plan.check_every),
        Accelerator(splitting),
    )
    shortcut = Shortcut(splitting, plan.tolerance, plan.spread)
    best_dual, rescale, leapt = 0.0, 1.0, False
    iteration = 0

    def interrupted() -> bool:
        return monitor.interruption is not None

    while True:
        iteration += 1
        limit = monitor.interruption or (
            "max_iterations" if iteration >= plan.max_iterations else None
        )
        certifying = limit is not None or schedule.due(iteration, shortcut.holds_point)
        factors = (1.0, 1.0) if certifying or leapt else (_RELAXATION, rescale)
        probe.after_split(splitting.split(*factors), factors[1])

        objective = gap = None
        landed = leapt and shortcut.landed
        certifying |= landed
        if certifying:
            accelerator.release()
            if limit == "max_iterations" and shortcut.due(iteration):
                # The last iteration may show the ranks, though none is left to prove them.
                shortcut.take(iteration, interrupted, leap=False)
            bounds = shortcut.certify(math.inf if limit else plan.tolerance)
            best_dual = max(best_dual, bounds.dual)
            objective, gap = bounds.primal * plan.objective_unit, _gap(bounds, best_dual)
            strict = _gap(bounds, best_dual, plan.ignore_loss_in_gap)
            met = strict <= plan.tolerance
            if (
                (met and (landed or shortcut.holds_point))
                or schedule.finished(iteration, strict)
                or limit
            ):
                monitor.report(plan.stage, iteration, objective=objective, duality_gap=gap)
                reason = limit if limit and (limit == "cancelled" or not met) else "converged"
                return Outcome(bounds.point, objective, gap, iteration, reason)
            probe.after_certificate(bounds)
            del bounds
            for penalty in splitting.penalties:
                penalty.refresh()

        drift = splitting.couple(*factors)
        # The sample sees the W_k disagree, but can miss a few cells that are still travelling.
        residual = max(probe.after_couple(), drift * (factors[1] == 1)) / factors[0] / plan.spread
        schedule.record(residual)
        if factors != (_RELAXATION, 1.0):
            accelerator.reset()
        elif accelerator.advance(probe.move, residual):
            probe.resample()
        if plan.adaptive and not (certifying and rescale != 1):
            rescale = probe.suggest_rescale(iteration)
        if _outgrew_float32(splitting, plan.tolerance):
            accelerator.release()
            splitting.convert(np.float64)
        leapt = False
        if shortcut.due(iteration):
            accelerator.release()
            leapt = shortcut.take(iteration, interrupted)
        if leapt:
            probe.restart()
            rescale = 1.0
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
