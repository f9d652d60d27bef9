"""The search from end to end: race on one fold, confirm on others, blend and refit."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from math import inf, sqrt

from solvers.algebra import Array
from solvers.auto.blend import ErrorScale
from solvers.auto.ensemble import Ensemble
from solvers.auto.fitting import repeat, run_required, steps_to_repeat
from solvers.auto.jobs import Jobs
from solvers.auto.model import Checkpoint, Interrupted
from solvers.auto.part import LARGEST_WHOLE, representative_part
from solvers.auto.proposals import Proposals
from solvers.auto.race import Race
from solvers.auto.reporter import Reporter
from solvers.auto.task import Task
from solvers.auto.trial import Trial, blend_of
from solvers.trust.holdout import Holdout

# The candidates that race at once, on any number of threads. More would start from staler leaders.
_LANES = 3
# A fold of so many independent cells is enough for the weights, the estimate and the intervals.
_ENOUGH_CELLS = 8000
_ENOUGH_FOLDS = 5
# The share of the budget that further folds may take.
_CONFIRMING = 1.1
# What the lighter members must take off the score, for each time that folds overrun that share.
_SLIGHT_GAIN = 0.001
_MOST_OVERRUN = 10
# What a raced model must gain to be run on the required ones' folds, and how many may be.
_CLEAR_GAIN = 0.02
_MOST_INDISPENSABLE = 4


def select(task: Task, reporter: Reporter) -> Ensemble | None:
    """Compare, blend and refit on all cells. None if stopped before any model was fitted."""
    reporter.stage = "selecting"
    proposals = Proposals(task.data, task.settings, task.profile, task.holdout.kinds)
    race = Race(task, proposals.budget, reporter)
    finalists: list[Trial] = []
    with suppress(Interrupted):
        race.run([proposals.baseline()], 1)
        if task.required:
            _run_required(race, reporter)
        if task.settings.loss in ("poisson", "bernoulli"):
            # Only the required candidates know that loss.
            finalists += _required(task, race.scored)
        elif task.data.size <= LARGEST_WHOLE:
            lanes = _LANES if task.threaded else _LANES - 1
            race.run(proposals.everything(alone=not task.required), lanes)
        else:
            # One at a time, for there is no room for more.
            race.run(proposals.after(_pilot(task, reporter) or race), 1)
        reporter.stage = "validating"
        _confirm(race, finalists, reporter)
    if not race.scored:
        return None
    reporter.stage = "refitting"
    ensemble = Ensemble(task, race.scored, finalists or race.scored)
    ensemble.refit(reporter)
    return ensemble


def _pilot(task: Task, reporter: Reporter) -> Race | None:
    """The race on a part of a large tensor."""
    settings, profile = task.settings, task.profile.for_part()
    part = representative_part(task.data, profile.ordered, settings.seed)
    holdout = Holdout(part, settings.seed)
    if not (folds := holdout.folds(settings.holdout or 0.1)):
        return None
    small = Task(part, settings, profile, holdout, folds, ErrorScale.of(part, profile, holdout))
    proposals = Proposals(part, settings, profile, holdout.kinds)
    race = Race(small, proposals.budget, reporter)
    reporter.stage = "tuning on a part"
    race.run([proposals.baseline(), *proposals.everything()], _LANES)
    reporter.stage = "selecting"
    return race if race.scored else None


def _run_required(race: Race, reporter: Reporter) -> None:
    """On all the folds that they will need, side by side."""
    task = race.task

    def fit_to_all(checkpoint: Checkpoint) -> list[Trial]:
        assert task.ahead is not None
        task.ahead(checkpoint)
        return []

    if task.ahead_first:
        fit_to_all(reporter.checkpoint)
    with Jobs[list[Trial]](reporter, threaded=True) as jobs:
        for number in range(min(task.least_folds, len(task.folds))):
            jobs.add(partial(run_required, task, number), cost=number)
        if len(jobs) % 2 and task.ahead and not task.ahead_first:
            jobs.add(fit_to_all, cost=len(jobs))
        trials = next(iter(jobs))
        race.trials += trials
        for errors in (errors for trial in trials for run in trial.errors for errors in run):
            race.report(errors)
        for further in jobs:
            for trial, other in zip(trials, further, strict=False):
                trial.errors += other.errors
            reporter.step()


def _confirm(race: Race, finalists: list[Trial], reporter: Reporter) -> None:
    """Run the contenders on ever more folds, dropping some each time, as successive halving does.

    `finalists` is kept up to date, so that it holds when the run is stopped.
    """
    task = race.task
    if not race.solved and (exact := race.exact):
        finalists[:] = [exact, *_required(task, race.scored)]
    least = min(task.least_folds, len(task.folds))
    # Each fold costs as much as the last and tells less, which balances at a square root.
    wanted = min(len(task.folds), round(sqrt(_ENOUGH_CELLS / task.fold_worth)), _ENOUGH_FOLDS)
    wanted = least if race.solved or task.required else max(least, wanted)
    # On a small tensor one fold says little, and further ones cost little.
    folds, allowance = 1, max(_CONFIRMING * race.budget, min(task.data.size / 2000, 0.5))
    while folds < wanted and race.scored:
        # Members count for more than folds, once there are three of those.
        needed = max(min(wanted, max(least, 3)) - folds, 1)
        contenders = _contenders(task, finalists or race.scored, folds, allowance / needed)
        # One fold cannot show that a model gains nothing, so there only its cost can drop it.
        overrun = _fold_cost(task, contenders) * (least - folds) > allowance
        if overrun or 1 < folds < least:
            contenders = _indispensable(task, contenders, folds)
        cost = _fold_cost(task, contenders)
        affordable = folds + int(allowance / cost) if cost else wanted
        # Folds come in pairs, for two threads.
        target = min(wanted, 2 * folds + 1, max(least, affordable))
        if target <= folds:
            return
        finalists[:] = contenders
        _repeat_on(task, contenders, range(folds, target), reporter)
        folds, allowance = target, max(allowance - cost * (target - folds), 0.0)


def _indispensable(task: Task, trials: Sequence[Trial], folds: int) -> list[Trial]:
    """The required trials, whose folds are beyond the budget, and raced ones that gain clearly."""
    scale, kept = task.scale_at(folds), _required(task, trials)
    best = blend_of(kept, folds, scale)[1] if kept else inf
    for trial in [trial for trial in trials if trial not in kept][:_MOST_INDISPENSABLE]:
        if (new := blend_of([*kept, trial], folds, scale)[1]) < (1 - _CLEAR_GAIN) * best:
            kept, best = [*kept, trial], new
    return kept


def _required(task: Task, trials: Iterable[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial.candidate in task.required]


def _fold_cost(task: Task, trials: Sequence[Trial]) -> float:
    """The required candidates are outside the budget."""
    plan = steps_to_repeat([trial for trial in trials if trial.candidate not in task.required])
    return sum(trial.step_cost * steps for trial, steps in plan.items())


def _contenders(task: Task, trials: Sequence[Trial], folds: int, allowance: float) -> list[Trial]:
    """The blend's members, and as far as a fold's allowance goes, those that chance kept out."""
    scale = task.scale_at(folds)
    blend, best = blend_of(trials, folds, scale)
    required = _required(task, trials)
    raced = [trials[number] for number in blend.members if trials[number] not in required]
    while (cost := _fold_cost(task, raced)) > allowance:
        heavier = raced[: len(raced) * 2 // 3]
        loss = blend_of(heavier + required, folds, scale)[1] - best if heavier or required else inf
        if loss > _SLIGHT_GAIN * best * cost / max(allowance, cost / _MOST_OVERRUN):
            break
        raced = heavier
    kept = raced + required
    scores = {trial: trial.least_score(folds, scale) for trial in trials}
    limit = min(scores.values()) * (1 + 1 / sqrt(folds * task.fold_worth))
    for trial in sorted(trials, key=scores.__getitem__):
        if trial not in kept and scores[trial] < limit:
            kept += [trial] * (_fold_cost(task, [*kept, trial]) <= allowance)
    return kept


def _repeat_on(task: Task, trials: Sequence[Trial], folds: range, reporter: Reporter) -> None:
    """One job for each fold and each family of trials that start from one another."""
    families: dict[Trial, list[Trial]] = {}
    for trial in trials:
        if len(trial.errors) < folds.stop:
            families.setdefault(next(trial.lineage()), []).append(trial)
    with Jobs[dict[Trial, list[Array]]](reporter, task.threaded) as jobs:
        for number in folds:
            for family in families.values():
                jobs.add(partial(repeat, task, family, number), cost=number)
        for runs in jobs:
            for trial, run in runs.items():
                trial.errors.append(run)
            reporter.step()
