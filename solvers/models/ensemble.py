"""The blend of models with its intervals: what gives the answer, is stored, and is applied.

It is made from named held-out errors, and knows no model's class.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from solvers.algebra import Array, Indices
from solvers.jobs import Jobs
from solvers.models.arrays.carried import Carried, Replay
from solvers.models.finishing import Predictions, finish
from solvers.models.stack import Levels, Member, Stack
from solvers.monitor import Checkpoint, Reporter
from solvers.numerics.slices import root_mean_square
from solvers.prepare import parts
from solvers.prepare.encoding import Encoding
from solvers.prepare.plan import Plan
from solvers.prepare.problem import Problem
from solvers.summary import Validation
from solvers.validate.bands import Bands
from solvers.validate.blend import Blend
from solvers.validate.calibration import Calibration, ModelEvidence
from solvers.validate.evidence import held_cells
from solvers.validate.gaps import KindByCell
from solvers.validate.holdout import GapForms
from solvers.validate.report import Findings
from solvers.validate.split import Split


@dataclass(frozen=True)
class ArrayMember:
    name: str
    carried: Carried


@dataclass(frozen=True)
class TableMembers:
    """The fitted models of a table, which can fill other rows or members too."""

    plan: Plan
    levels: Levels
    forms: GapForms
    models: list[Member]
    arrays: list[ArrayMember] = field(default_factory=list)

    @property
    def replays(self) -> bool:
        """Whether some are fitted again, for which they need the stored data beside the new."""
        return any(isinstance(member.carried, Replay) for member in self.arrays)

    def predict(self, problem: Problem, encoded: Array, checkpoint: Checkpoint) -> Predictions:
        layout = self.plan.layout
        stack = Stack(self.plan, self.levels, layout.table(encoded), self.plan.timeline_of(problem))
        finished = finish(stack.run(self.models, checkpoint))
        fills = dict(finished.fills)
        for member in self.arrays:
            tensor = member.carried.predict(encoded, layout, checkpoint)
            # If it breaks down on these data, the leading table model stands in.
            fills[member.name] = finished.leader if tensor is None else layout.table(tensor)
        return replace(finished, fills=fills).predictions(layout, encoded.shape)


@dataclass(frozen=True)
class Ensemble:
    names: list[str]
    """Of the models that have any weight, the heaviest first."""
    weights: Array
    """One row for each of those, one column a band."""
    bands: Bands
    encoding: Encoding
    calibration: Calibration
    validation: Validation
    """As the held-out cells gave it."""
    table: TableMembers | None = None

    @classmethod
    def of(
        cls,
        split: Split,
        bands: Bands,
        folds: int,
        errors: Mapping[str, Array],
        models: ModelEvidence,
    ) -> "Blended":
        """Blend some models, and find out how far to trust the blend.

        `errors` are by model, at the cells of the first few encoded `folds`, over their sizes. They
        have one row for each of the model's steps.
        """
        names, histories = list(errors), list(errors.values())
        held = split.encoded_folds[:folds]
        scale = bands.at(split.encoded.shape, held)
        blend = Blend.fit(histories, scale)
        # Each held-out cell is judged by a blend whose weights and steps never saw it.
        blended, disagreement = Blend.cross_fitted(histories, scale)
        predicted = split.encoded.ravel()[held_cells(held)] + blended * scale.sizes
        evidence = split.evidence(folds, predicted, disagreement * scale.sizes)
        findings = Findings.of(split.problem, evidence, split.holdout)
        ensemble = cls(
            [names[number] for number in blend.members],
            blend.weights[blend.members],
            bands,
            split.encoding,
            Calibration.of(split.problem, evidence, split.holdout, models),
            findings.validation,
        )
        steps = dict(zip(names, blend.steps, strict=True))
        return Blended(ensemble, steps, findings, root_mean_square(blended))

    @property
    def takes_new_data(self) -> bool:
        """Whether its models and its intervals hold for slices that it was not fitted to."""
        return self.table is not None and not self.calibration.describer.by_position

    def grows_along(self, mode: int) -> bool:
        """Whether it can fill new slices of this mode."""
        if self.table is None or not self.bands.hold_along(mode):
            return False
        layout = self.table.plan.layout
        return mode == layout.rows[0] or not (
            layout.flat or mode in (*layout.rows, layout.variables)
        )

    def answer(
        self,
        problem: Problem,
        encoded: Array,
        predictions: Predictions,
        kind_of: KindByCell,
        groups: Indices,
    ) -> tuple[Array, Array]:
        """The value of every cell, and the half-width of its interval."""
        encoding, bounds = self.encoding, self.encoding.bounds(problem.bounds)
        bands = self.bands.numbers(groups, encoding.by_column(kind_of))
        fitted, disagreement = self._blended(
            lambda name: bounds.clip(predictions.fill(name)), bands, encoded.shape
        )
        if self.table and (ties := self.table.plan.ties):
            fitted = ties.reconciled(self.table.plan.layout, encoded, fitted, bounds)
        fitted, disagreement = encoding.backward(fitted), encoding.sizes(disagreement)
        problem.bounds.clip(fitted)
        features = {name: encoding.first_columns(own) for name, own in predictions.features.items()}
        return fitted, self.calibration.margins(problem, fitted, disagreement, kind_of, features)

    def predict(self, problem: Problem, reporter: Reporter) -> tuple[Array, Array]:
        """`answer` for other data of the same form, in blocks if they are long."""
        if not parts.is_long(problem):
            return self._predict_at_once(problem, reporter.checkpoint)
        mode, blocks = parts.cut_mode(problem), parts.blocks(problem)
        fitted, margins = np.empty(problem.data.shape), np.empty(problem.data.shape)

        def block(slices: Indices, checkpoint: Checkpoint) -> tuple[Array, Array]:
            return self._predict_at_once(problem.take(mode, slices), checkpoint)

        with Jobs[tuple[Array, Array]](reporter, threaded=True) as jobs:
            for _, slices in blocks:
                jobs.add(partial(block, slices), cost=0.0)
            for (span, slices), results in zip(blocks, jobs, strict=True):
                inner = range(span.start - slices[0], span.stop - slices[0])
                for whole, part in zip((fitted, margins), results, strict=True):
                    whole[(slice(None),) * mode + (span,)] = part.take(inner, axis=mode)
                reporter.step()
        return fitted, margins

    def _predict_at_once(self, problem: Problem, checkpoint: Checkpoint) -> tuple[Array, Array]:
        assert self.table is not None
        encoded = self.encoding.forward(problem.data)
        predictions = self.table.predict(problem, encoded, checkpoint)
        kind_of, groups = self.table.forms.kinds_in(problem), self.bands.groups_in(encoded)
        return self.answer(problem, encoded, predictions, kind_of, groups)

    def _blended(
        self, fill: Callable[[str], Array], bands: Indices, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The members' weighted mean, and their weighted standard deviation about it."""
        mean, variance, sizes = np.zeros(shape), np.zeros(shape), self.bands.sizes
        for name, weights in zip(self.names, self.weights, strict=True):
            tensor = fill(name)
            mean += np.multiply(tensor, weights[bands], out=tensor)
        if len(self.names) == 1:
            return mean, variance
        for name, weights in zip(self.names, self.weights, strict=True):
            tensor = fill(name)
            tensor -= mean
            # In the errors' own measure, no square overflows.
            np.square(np.divide(tensor, sizes, out=tensor), out=tensor)
            variance += np.multiply(tensor, weights[bands], out=tensor)
        return mean, np.multiply(np.sqrt(variance, out=variance), sizes, out=variance)


@dataclass(frozen=True)
class Blended:
    """A new ensemble, with what was learnt in making it."""

    ensemble: Ensemble
    steps: dict[str, int]
    """How many each model is to take."""
    findings: Findings
    error: float
    """On the held-out cells, over their sizes."""
