"""The way into the search: from a task to the blend of the best candidates."""

from contextlib import suppress
from dataclasses import replace

from solvers.auto.arena import Arena
from solvers.auto.blend import ErrorScale
from solvers.auto.ensemble import Ensemble
from solvers.auto.menu import Menu
from solvers.auto.model import Interrupted
from solvers.auto.part import LARGEST_WHOLE, representative_part
from solvers.auto.reporter import Reporter
from solvers.auto.search import Search
from solvers.auto.task import Task
from solvers.trust.holdout import Holdout


def select(task: Task, reporter: Reporter) -> Ensemble | None:
    """Compare, blend and refit on all cells. None if stopped before any model was fitted."""
    reporter.stage = "selecting"
    search = _search(task, reporter)
    with suppress(Interrupted):
        search.begin()
        for candidate in task.required:
            search.arena.enter(candidate, search.folds, 1e9)
        if task.data.size <= LARGEST_WHOLE:
            search.explore()
        else:
            part = representative_part(task.data, task.profile.ordered, task.settings.seed)
            profile = replace(task.profile, magnitudes=None)
            holdout, pilot = Holdout(part, task.settings.seed), search
            if folds := holdout.folds(0.1, 10):
                scale = ErrorScale.of(part, profile, holdout)
                pilot = _search(Task(part, task.settings, profile, holdout, folds, scale), reporter)
                reporter.stage = "tuning on a part"
                pilot.explore()
            reporter.stage = "selecting"
            search.follow(pilot)
        reporter.stage = "validating"
        search.confirm(task.least_folds)
    if not search.arena.trials:
        return None
    reporter.stage = "refitting"
    ensemble = Ensemble(search.arena, search.finalists)
    ensemble.refit()
    return ensemble


def _search(task: Task, reporter: Reporter) -> Search:
    arena = Arena(task.data, task.folds, task.scale, task.settings, reporter)
    menu = Menu(task.data, task.settings, task.profile, task.holdout.tile_cells > 2)
    return Search(arena, menu, task.holdout)
