"""Which models are to be blended: a race on one fold, and its confirmation on others."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from solvers.jobs import Jobs
from solvers.models.arrays.candidate import Candidate
from solvers.monitor import Interrupted, Reporter
from solvers.search.confirm import Confirmation
from solvers.search.fitting import run_to_its_end
from solvers.search.part import LARGEST_WHOLE, representative_part
from solvers.search.propose import Proposals
from solvers.search.race import Race
from solvers.search.task import Task
from solvers.search.trial import Entry, Trial
from solvers.validate.holdout import Holdout

# The candidates that race at once, on any number of threads. More would start from staler leaders.
_LANES = 3


@dataclass(frozen=True)
class Selection:
    entries: list[Entry]
    """Every model that was scored."""
    trials: list[Trial]
    """Those of them that are array models."""
    finalists: dict[str, Entry]
    """Those that may have weight, by names that tell them apart."""
    folds: int
    """How many folds all the finalists have run on."""


def select(
    task: Task,
    fitted: Sequence[Entry],
    required: Sequence[Candidate],
    least_folds: int,
    reporter: Reporter,
    raced: bool = True,
) -> Selection | None:
    """None if the run was stopped before any model was scored.

    The table models have been `fitted` to `least_folds` folds, and the `required` candidates will
    be, whatever that costs. Unless they are `raced`, no others are tried.
    """
    proposals = Proposals(task.data, task.settings, task.profile, task.holdout.kinds)
    race = Race(task, proposals.budget, reporter, fitted)
    confirmation = Confirmation(race, least_folds if fitted or required else 1, reporter)
    with suppress(Interrupted):
        for entry in fitted:
            race.report(entry.errors[0][0])
        if raced:
            race.run([proposals.baseline()], 1)
        for candidate in required:
            _run_required(race, candidate, least_folds, reporter)
        if task.settings.counting or not raced:
            # Only the required candidates know that loss.
            confirmation.finalists = list(race.required)
        elif task.data.size <= LARGEST_WHOLE:
            lanes = _LANES if task.threaded else _LANES - 1
            race.run(proposals.everything(alone=not race.required), lanes)
        else:
            # One at a time, for there is no room for more.
            race.run(proposals.after(_pilot(task, reporter) or race), 1)
        reporter.stage = "validating"
        confirmation.run()
    if not race.scored:
        return None
    # A run that was stopped early does not give up the leader's folds for a latecomer's one.
    finalists = confirmation.finalists or [
        entry for entry in race.scored if len(entry.errors) >= len(race.leader.errors)
    ]
    folds = min(len(entry.errors) for entry in finalists)
    trials = [trial for trial in race.trials if trial.scores]
    return Selection(race.scored, trials, _by_name(finalists), folds)


def _by_name(entries: Sequence[Entry]) -> dict[str, Entry]:
    """Two trials have one name if they differ only in where they started."""
    named: dict[str, Entry] = {}
    for number, entry in enumerate(entries):
        named[f"{entry.name} ({number})" if entry.name in named else entry.name] = entry
    return named


def _pilot(task: Task, reporter: Reporter) -> Race | None:
    """The race on a part of a large tensor."""
    settings, profile = task.settings, task.profile.for_part()
    part = representative_part(task.data, profile.ordered, settings.seed)
    holdout = Holdout(part, settings.seed)
    if not (folds := holdout.folds(settings.holdout or 0.1)):
        return None
    proposals = Proposals(part, settings, profile, holdout.kinds)
    race = Race(Task.of(part, settings, profile, holdout, folds), proposals.budget, reporter)
    reporter.stage = "tuning on a part"
    race.run([proposals.baseline(), *proposals.everything()], _LANES)
    reporter.stage = "selecting"
    return race if race.scored else None


def _run_required(race: Race, candidate: Candidate, folds: int, reporter: Reporter) -> None:
    """On all its folds, side by side."""
    with Jobs[Trial](reporter, threaded=True) as jobs:
        for number in range(folds):
            jobs.add(partial(run_to_its_end, race.task, candidate, number), cost=number)
        trial = next(iter(jobs))
        if not trial.scores:
            return
        race.require(trial)
        for errors in trial.errors[0]:
            race.report(errors)
        for further in jobs:
            trial.errors += further.errors
            reporter.step()
