"""From a problem to the search's task, and from the search's answer back to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import TYPE_CHECKING

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array
from solvers.auto.blend import Blend, ErrorScale
from solvers.auto.counts import count_candidates
from solvers.auto.memory import fits_table_models
from solvers.auto.profile import Profile
from solvers.auto.task import Task
from solvers.encoding import Encoding
from solvers.problem import Problem
from solvers.table.ties import Ties
from solvers.trust.assessment import TableEvidence, calibrate, summarize
from solvers.trust.evidence import Evidence, held_cells
from solvers.trust.holdout import Fold, Holdout, SliceHoldout, TableHoldout
from solvers.trust.slices import slice_sums

if TYPE_CHECKING:
    from solvers.applied.table import TableModel
    from solvers.auto.tables import TableFits

_FRACTION = 0.1
_TINY_FRACTION = 0.2
_TINY_OBSERVED = 50
_ENOUGH_HELD_CELLS = 30_000
_MOST_FOLDS = 10
# Each of a table's variables has its own blend and intervals, so tables hold out more.
_TABLE_HELD_CELLS = 16_000
# The models' cost follows the cells, however few are observed. Corrections cost up to so many more.
_TABLE_FITTED_CELLS, _CORRECTION_CELLS = 400_000, 50_000
_LEAST_TABLE_ROWS = 5
_MOST_TABLE_COLUMNS = 1500
_LARGEST_COUNT = 30


@dataclass(frozen=True)
class Setup:
    problem: Problem
    task: Task
    folds: list[Fold]
    """Of the problem's data. The task has the same ones, of the encoded data."""
    encoding: Encoding | None
    tables: "TableFits | None"

    @classmethod
    def of(cls, problem: Problem) -> "Setup | None":
        """None if no cell can be held out."""
        settings, tabular = problem.settings, is_table(problem)
        holdout = _holdout(problem, tabular)
        observed = int(np.count_nonzero(~np.isnan(problem.data)))
        fraction = _TINY_FRACTION if observed <= _TINY_OBSERVED else _FRACTION
        fraction = settings.holdout or min(
            fraction, _ENOUGH_HELD_CELLS * sqrt(holdout.tile_cells) / observed
        )
        wanted = _least_folds(problem, tabular, observed, fraction)
        folds = holdout.folds(
            fraction, wanted if isinstance(holdout, TableHoldout) else _MOST_FOLDS
        )
        if not folds:
            return None

        data, bounds, depths, encoded = problem.data, problem.bounds, holdout.depths, folds
        if encoding := _encoding(problem, tabular):
            data, bounds, depths = (
                encoding.forward(data),
                encoding.bounds(bounds),
                encoding.spread(depths),
            )
            encoded = [encoding.fold(fold, problem.data.shape) for fold in folds]
        profile = Profile.of(data, settings, problem.structure, bounds)
        scale = ErrorScale.of(data, profile, holdout, depths)
        counts = () if encoding else count_candidates(data, settings)
        task = Task(data, settings, profile, holdout, encoded, scale, counts)
        if counts or tabular:
            task = replace(task, least_folds=min(wanted, len(folds)))
        if not tabular:
            return cls(problem, task, folds, encoding, None)
        # Imported here, so that a plain array does not wait for SciPy.
        from solvers.auto.tables import TableFits

        count = data.shape[problem.structure.variables or 0]
        sources = encoding.sources if encoding else np.arange(count)
        known = None if problem.structure.variables is None else sources
        tables = TableFits(problem, data, known, encoded[: task.least_folds])
        task = replace(
            task,
            required=tables.candidates + counts,
            ahead=tables.learn_from_all,
            ahead_first=tables.shares_fit,
        )
        return cls(problem, task, folds, encoding, tables)

    @property
    def unfitted(self) -> bool:
        """Whether a table's models have not been fitted to the first fold."""
        return self.tables is not None and self.tables.known(self.task.folds[0]) is None

    @property
    def ties(self) -> Ties | None:
        return self.tables.plan.ties if self.tables else None

    def choices(self) -> dict[str, JsonValue]:
        cycles = self.tables and self.tables.timeline and {"periods": self.tables.periods}
        mode = self.problem.structure.variables
        scaled = {"standardize": mode} if self.encoding and mode is not None else {}
        return {**(cycles or {}), **scaled}

    def decode(self, fitted: Array, disagreement: Array) -> tuple[Array, Array]:
        if ties := self.ties:
            task = self.task
            fitted = ties.reconciled(self.problem.layout, task.data, fitted, task.profile.bounds)
        if self.encoding:
            fitted, disagreement = self.encoding.backward(fitted), self.encoding.sizes(disagreement)
        return self.problem.bounds.clip(fitted), disagreement

    def decode_low_rank(self, tensor: Array | None) -> Array | None:
        return self.encoding.backward(tensor) if self.encoding and tensor is not None else tensor

    def decode_evidence(self, evidence: Evidence) -> Evidence:
        if self.encoding is None:
            return evidence
        data, folds = self.problem.data, self.folds[: len(evidence.folds)]
        assert evidence.disagreement is not None
        return Evidence(
            folds,
            data.ravel()[held_cells(folds)],
            self._held_values(evidence.predicted, len(folds)),
            self._held_values(evidence.baseline, len(folds)),
            self.encoding.held_sizes(evidence.disagreement, folds, data.shape),
        )

    def table_evidence(self, folds: Sequence[Fold]) -> TableEvidence | None:
        """For these first few of the task's folds."""
        if self.tables is None:
            return None
        simple = [
            (name, self._held_values(fill, len(folds))) for name, fill in self.tables.simple(folds)
        ]
        held = self.tables.held(folds, lambda predictions: predictions.features)
        # If the run was stopped before the refit, the answer is the first fold's.
        whole = self.tables.known() or self.tables.known(folds[0])
        if held is None or whole is None:
            return TableEvidence([], [], simple)
        everywhere = [
            self.tables.layout.tensor(own, self.task.data.shape) for own in whole[1].features
        ]
        if self.encoding:
            held = held[
                :, self.encoding.held_own(self.folds[: len(folds)], self.problem.data.shape)
            ]
            everywhere = [self.encoding.own(feature) for feature in everywhere]
        units = self.encoding.unit if self.encoding else np.ones(1)
        return TableEvidence(
            list(held), everywhere, simple, whole[1].slopes, units if self.ties else None
        )

    def table_model(
        self, folds: Sequence[Fold], table: TableEvidence | None
    ) -> "TableModel | None":
        """The table's models with their own blend and intervals, as only they are stored."""
        tables, task = self.tables, self.task
        if not (tables and table and table.held and isinstance(task.holdout, TableHoldout)):
            return None
        from solvers.applied.table import TableModel

        predictors, predictions = tables.known() or tables.known(folds[0]) or (None, None)
        fits = [fit[1] for fit in map(tables.known, folds) if fit]
        assert predictors and predictions
        names = [name for name in predictions.by_model if all(name in fit.by_model for fit in fits)]
        fills = tables.held(folds, lambda own: [own.by_model[name] for name in names])
        assert fills is not None
        cells, scale = held_cells(folds), task.scale.at(task.data.shape, folds)
        observed = task.data.ravel()[cells]
        histories = [
            (task.profile.clip(fill, cells) - observed)[None] / scale.sizes for fill in fills
        ]
        errors, disagreement = Blend.cross_fitted(histories, scale)
        encoded = Evidence.of(
            task.data, folds, observed + errors * scale.sizes, disagreement * scale.sizes
        )
        evidence = self.decode_evidence(encoded)
        return TableModel(
            predictors,
            names,
            Blend.fit(histories, scale).weights,
            task.scale.groups,
            tables.layout,
            self.encoding,
            task.holdout.short,
            calibrate(self.problem, evidence, task.holdout, table),
            summarize(self.problem, evidence, task.holdout).model_dump_json(),
        )

    def _held_values(self, encoded: Array, folds: int) -> Array:
        if self.encoding is None:
            return encoded
        return self.encoding.held_values(encoded, self.folds[:folds], self.problem.data)


def is_table(problem: Problem) -> bool:
    """Whether the table's models have anything to add, and can obey the settings."""
    settings, structure, layout = problem.settings, problem.structure, problem.layout
    shape = problem.data.shape
    columns = 1 if structure.variables is None else shape[structure.variables]
    rows = int(np.prod([shape[mode] for mode in layout.rows]))
    if settings.lambda_ or settings.gamma or settings.loss in ("poisson", "bernoulli"):
        return False
    if columns > _MOST_TABLE_COLUMNS or rows < _LEAST_TABLE_ROWS or not fits_table_models(shape):
        return False
    if structure.variables is not None or not structure.series:
        return structure.variables is not None
    axis = problem.axes[layout.rows[0]]
    if problem.interleaved or axis.kind == "line":
        return True
    if problem.single_line:
        empty = not slice_sums(~np.isnan(problem.data), layout.rows[0]).all()
        return len(shape) == 2 or axis.positions is not None or empty
    return bool(problem.timeline is not None and np.ptp(problem.timeline.distances) > 0.5)


def _least_folds(problem: Problem, tabular: bool, observed: int, fraction: float) -> int:
    """For models that run outside the budget. In a panel or a grid, kriging runs on each too."""
    plain = tabular and (problem.layout.flat or problem.data.ndim == 2)
    share = 1.0 if plain else 0.25
    wanted = min(ceil(share * _TABLE_HELD_CELLS / (fraction * observed)), _MOST_FOLDS)
    if not tabular:
        return wanted
    cost = problem.data.size + min(2 * observed, _CORRECTION_CELLS)
    return max(1, min(wanted, int(share * _TABLE_FITTED_CELLS / cost)))


def _holdout(problem: Problem, tabular: bool) -> Holdout:
    data, seed, layout = problem.data, problem.settings.seed, problem.layout
    if tabular:
        ordered = problem.timeline is not None
        time = ordered and problem.axes[layout.rows[0]].time
        forecast = time and bool(np.isnan(data.take(-1, axis=layout.rows[0])).all())
        if problem.single_line or forecast or (not ordered and data.ndim == 2):
            return TableHoldout(data, seed, layout, ordered, problem.wanted, problem.assumed)
        if problem.interleaved:
            return SliceHoldout(data, seed, layout.rows[0], problem.wanted, problem.assumed)
    return Holdout(data, seed, problem.wanted, problem.assumed)


def _encoding(problem: Problem, tabular: bool) -> Encoding | None:
    """None where the numbers must stay as they are: under a given noise level, and for counts."""
    data, settings = problem.data, problem.settings
    if problem.structure.variables is None:
        # A table's models keep their fills in single precision. The others scale for themselves.
        return Encoding.common(data) if tabular else None
    values = data[~np.isnan(data)]
    counts = (
        values.min() >= 0 and values.mean() < _LARGEST_COUNT and (values == values.round()).all()
    )
    if not problem.angles and (
        counts or settings.lambda_ or settings.loss in ("poisson", "bernoulli")
    ):
        return None
    return Encoding.of(data, problem.layout, problem.timeline is not None, problem.angles)
