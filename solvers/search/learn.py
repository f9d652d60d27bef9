"""From a problem to the ensemble that answers it: fit, select, blend, calibrate and refit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pydantic import JsonValue

from solvers.algebra import Array
from solvers.models.arrays.candidate import Snapshot
from solvers.models.arrays.carried import Carried, Replay, RowPatterns
from solvers.models.arrays.counts import count_candidates
from solvers.models.arrays.tucker import tucker_parameters
from solvers.models.ensemble import ArrayMember, Ensemble
from solvers.models.finishing import Predictions
from solvers.monitor import Reporter
from solvers.numerics.slices import root_mean_square
from solvers.prepare.problem import Problem
from solvers.prepare.profile import Profile
from solvers.result import Estimate
from solvers.search.refit import refit_all
from solvers.search.selection import Selection, select
from solvers.search.task import Task
from solvers.search.trial import Entry, Trial
from solvers.summary import Candidate
from solvers.validate.calibration import ModelEvidence
from solvers.validate.report import Findings
from solvers.validate.split import Split

if TYPE_CHECKING:
    from solvers.search.tables import TableFits

# A model of exact ranks that comes this near the best speaks for the ranks.
_NEAR_ENOUGH = 1.03
# The steps that take a nearly exact model down to rounding error.
_STEPS_TO_ROUNDING = 10
_MOST_DESCRIBED = 3


@dataclass(frozen=True)
class Learnt:
    ensemble: Ensemble
    findings: Findings
    estimate: Estimate
    """Without its assessment."""
    margins: Array
    """The half-widths of its intervals."""


def learn(split: Split, reporter: Reporter) -> Learnt | None:
    """None if the run was stopped before any model was fitted."""
    problem, data = split.problem, split.encoded
    profile = Profile.of(data, problem.settings, problem.structure, split.encoded_bounds)
    task = Task.of(data, problem.settings, profile, split.holdout, split.encoded_folds)
    counts = () if split.encoding.kinds else count_candidates(data, problem.settings)
    reporter.stage = "selecting"
    tables = _fit_tables(split, task, reporter)
    if problem.tabular and tables is None and reporter.must_stop():
        return None
    # An array model would take a log's rows, which lie end to end, for one series.
    is_log = problem.timeline is not None and problem.timeline.members is not None
    fitted, raced = tables.entries if tables else [], not (tables and is_log)
    selection = select(task, fitted, counts if raced else (), split.least_folds, reporter, raced)
    if selection is None:
        return None

    folds = selection.folds
    errors = {name: entry.history(folds) for name, entry in selection.finalists.items()}
    evidence = tables.evidence(split, folds) if tables else ModelEvidence()
    blended = Ensemble.of(split, task.bands, folds, errors, evidence)
    ensemble, steps = blended.ensemble, blended.steps
    del errors, evidence
    reporter.stage = "refitting"
    arrays, exact = _refit_arrays(task, selection, ensemble, steps, reporter)
    if tables:
        members = [
            ArrayMember(name, _carried(problem, data, trial, steps[name]))
            for name, trial in arrays.items()
        ]
        ensemble = replace(ensemble, table=replace(tables.members, arrays=members))

    reporter.stage = "validating"
    reporter.must_stop()
    predictions = _predictions(tables, arrays, data.shape)
    values, margins = ensemble.answer(
        problem, data, predictions, split.holdout.kind_of, task.bands.groups
    )
    estimate = Estimate(
        values,
        "max_iterations" if any(_cut_short(task, own) for own in arrays.values()) else "converged",
        reporter.steps,
        low_rank=split.encoding.backward(_fit_of(exact).tensor()) if exact else None,
        choices=_choices(selection, ensemble, steps) | (tables.choices() if tables else {}),
        candidates=_candidates(task, selection, ensemble),
        description=_description(selection, ensemble),
    )
    return Learnt(ensemble, blended.findings, estimate, margins)


def _fit_tables(split: Split, task: Task, reporter: Reporter) -> "TableFits | None":
    if not split.problem.tabular:
        return None
    # Imported here, so that a plain array does not wait for SciPy.
    from solvers.search.tables import TableFits

    return TableFits.of(split, task, reporter)


def _refit_arrays(
    task: Task,
    selection: Selection,
    ensemble: Ensemble,
    steps: Mapping[str, int],
    reporter: Reporter,
) -> tuple[dict[str, Trial], Trial | None]:
    """The blend's array models by name, and the one that speaks for the ranks, if any does."""
    trials: dict[Entry, Trial] = {trial: trial for trial in selection.trials}
    members, weights, planned = {}, {}, {}
    for name, by_band in zip(ensemble.names, ensemble.weights, strict=True):
        if trial := trials.get(selection.finalists[name]):
            members[name], weights[trial], planned[trial] = trial, by_band.max(), steps[name]
    if exact := _exact_model(task, selection, selection.finalists[ensemble.names[0]]):
        usual = planned.get(exact, exact.best_step)
        planned[exact] = _STEPS_TO_ROUNDING if exact.nearly_exact else usual
    refit_all(task, selection.trials, planned, weights, reporter)
    return members, exact


def _exact_model(task: Task, selection: Selection, heaviest: Entry) -> Trial | None:
    """The smallest model of fixed ranks that predicts about as well as the best candidate."""
    limit = _NEAR_ENOUGH * min(entry.score for entry in selection.entries)
    sizes = {
        trial: tucker_parameters(ranks, task.data.shape)
        for trial in selection.trials
        if (ranks := trial.candidate.model.ranks) and (trial.score <= limit or trial is heaviest)
    }
    return min(sizes, key=sizes.__getitem__, default=None)


def _carried(problem: Problem, data: Array, trial: Trial, steps: int) -> Carried:
    if problem.timeline is None and data.ndim == 2:
        return RowPatterns.of(_fit_of(trial), data, problem.layout)
    *ancestors, _ = trial.lineage()
    return Replay(trial.candidate, [*(link.best_step for link in ancestors), steps])


def _predictions(
    tables: "TableFits | None", arrays: Mapping[str, Trial], shape: tuple[int, ...]
) -> Predictions:
    """The members' fits to all cells, which the search has at hand."""
    if tables is None:
        return Predictions(lambda name: _fit_of(arrays[name]).tensor())
    of_tables = tables.whole.predictions(tables.members.plan.layout, shape)

    def fill(name: str) -> Array:
        return _fit_of(arrays[name]).tensor() if name in arrays else of_tables.fill(name)

    return Predictions(fill, of_tables.features)


def _fit_of(trial: Trial) -> Snapshot:
    assert trial.best is not None
    return trial.best


def _cut_short(task: Task, trial: Trial) -> bool:
    """Whether `max_iterations` stopped it, or a fit that it started from."""
    return any(
        len(link.scores) >= task.settings.max_iterations
        for link in trial.lineage()
        if link.candidate.model.stopping.most > 1
    )


def _choices(
    selection: Selection, ensemble: Ensemble, steps: Mapping[str, int]
) -> dict[str, JsonValue]:
    """The options of the blend's heaviest member, and how it was chosen."""
    name = ensemble.names[0]
    heaviest = selection.finalists[name]
    choices: dict[str, JsonValue] = {"model": heaviest.name, "smooth": [], **heaviest.options}
    choices |= {"steps": steps[name], "folds": selection.folds}
    if ensemble.encoding.mode is not None:
        choices["standardize"] = ensemble.encoding.mode
    return choices


def _candidates(task: Task, selection: Selection, ensemble: Ensemble) -> list[Candidate]:
    """The best first. They are compared on the first fold, which all have run on."""
    members = [selection.finalists[name] for name in ensemble.names]
    shares = dict(zip(members, ensemble.weights.mean(axis=1).tolist(), strict=True))
    sizes = task.scale_at(1).sizes
    return [
        Candidate(
            name=entry.name,
            rmse=root_mean_square(entry.errors[0][entry.best_step - 1] * sizes),
            weight=shares.get(entry, 0.0),
        )
        for entry in sorted(selection.entries, key=lambda entry: entry.score)
    ]


def _description(selection: Selection, ensemble: Ensemble) -> str:
    descriptions = (selection.finalists[name].description for name in ensemble.names)
    *others, last = list(dict.fromkeys(descriptions))[:_MOST_DESCRIBED]
    words = f"a blend of {', '.join(others)} and {last}" if others else last
    if ensemble.table and ensemble.table.plan.ties:
        words += "; sums of columns are kept"
    return words
