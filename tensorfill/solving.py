"""Solving in this process, by the path that a worker would take."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

import solvers
from solvers import Axis, Censored, Completion, Observations, Progress, Settings
from solvers.algebra import Array, Indices, NamedArrays
from solvers.cells import Prediction
from solvers.components import Parafac, Tucker
from solvers.result import CellSample, ListedCompletion
from solvers.route import route
from solvers.sparse.admission import LARGEST_DENSE, check
from tensorfill.errors import coded, invalid_data
from tensorfill.progress import Display
from tensorfill.solution import Bound, Entries, Outline, end_of

How = Settings | solvers.Model
"""Settings to fit with, or a model to apply."""

_BLOCK_CELLS = 1 << 18


class LocalSolution(ABC):
    measured: Array | None = None
    """The values that stand as they were given, if the solver took them as an array."""

    def __init__(self, completion: Completion | ListedCompletion, outline: Outline) -> None:
        self.completion, self.summary, self.outline = completion, completion.summary, outline

    @abstractmethod
    def _at(self, positions: Indices) -> tuple[Array, Prediction]:
        """What was measured and what the model says, at positions in C order."""

    @abstractmethod
    def stretch(self, start: int, stop: int, bound: Bound) -> Array:
        """The model's values for a run of cells in C order."""

    @abstractmethod
    def whole(self, bound: Bound = None) -> Array: ...

    @abstractmethod
    def held_out(self) -> CellSample | None: ...

    def entries(self, indices: Indices) -> Entries:
        given, model = self._at(np.ravel_multi_index(tuple(indices.T), self.outline.shape))
        observed = ~np.isnan(given)
        lower, upper = (
            None if end is None else np.where(observed, given, end)
            for end in (model.lower, model.upper)
        )
        return Entries(np.where(observed, given, model.values), observed, lower, upper)

    def singular_values(self) -> list[Array]:
        return self.completion.tucker.singular_values

    def tucker(self) -> Tucker:
        return self.completion.tucker

    def parafac(self) -> Parafac | None:
        return self.completion.parafac

    def model_arrays(self) -> NamedArrays | None:
        return self.completion.model.arrays() if self.completion.model else None


class _Dense(LocalSolution):
    def __init__(self, completion: Completion, outline: Outline) -> None:
        super().__init__(completion, outline)
        self._given, self._assessment = completion.data, completion.assessment
        if completion.removed is not None:
            self._given = np.where(completion.removed, np.nan, self._given)
        self.measured = self._given
        ends = (
            (self._assessment.lower, self._assessment.upper) if self._assessment else (None, None)
        )
        self._model = Prediction(completion.fitted, *ends)

    def _at(self, positions: Indices) -> tuple[Array, Prediction]:
        taken: list[Any] = [
            None if own is None else own.take(positions) for own in vars(self._model).values()
        ]
        return self._given.take(positions), Prediction(*taken)

    def stretch(self, start: int, stop: int, bound: Bound) -> Array:
        return np.array(end_of(self._model, bound).flat[start:stop])

    def whole(self, bound: Bound = None) -> Array:
        return np.where(np.isnan(self._given), end_of(self._model, bound), self._given)

    def held_out(self) -> CellSample | None:
        return self._assessment.held_out if self._assessment else None


class _Listed(LocalSolution):
    """The observations are in C order."""

    def __init__(self, fit: ListedCompletion, outline: Outline, data: Observations) -> None:
        super().__init__(fit, outline)
        self._fit, self._data = fit, data

    @cached_property
    def _positions(self) -> Indices:
        return np.asarray(np.ravel_multi_index(tuple(self._data.indices.T), self._data.shape))

    def _at(self, positions: Indices) -> tuple[Array, Prediction]:
        found = np.minimum(np.searchsorted(self._positions, positions), len(self._positions) - 1)
        given = np.where(self._positions[found] == positions, self._data.values[found], np.nan)
        return given, self._predict(positions)

    def _predict(self, positions: Indices) -> Prediction:
        return self._fit.model.predict(
            np.column_stack(np.unravel_index(positions, self._data.shape))
        )

    def stretch(self, start: int, stop: int, bound: Bound) -> Array:
        return end_of(self._predict(np.arange(start, stop)), bound)

    def whole(self, bound: Bound = None) -> Array:
        values = np.empty(prod(self._data.shape))
        for start in range(0, len(values), _BLOCK_CELLS):
            stop = min(start + _BLOCK_CELLS, len(values))
            values[start:stop] = self.stretch(start, stop, bound)
        values[self._positions] = self._data.values
        return values.reshape(self._data.shape)

    def held_out(self) -> CellSample | None:
        return self._fit.held_out


def takes_a_list(
    how: How, shape: Sequence[int], observed: int, axes: Sequence[Axis], censored: bool
) -> bool:
    """Whether the solver works from the observed cells alone, and not from an array."""
    if not isinstance(how, Settings):
        return hasattr(how, "predict")
    with coded("invalid_settings"):
        resolved = how.resolve_for(shape, axes)
        way = route(shape, observed, resolved, axes, censored=censored)
        if way == "sparse" or (way == "dense" and prod(shape) > LARGEST_DENSE):
            check(shape, observed, resolved, axes)
    return way != "dense"


def solve_here(
    data: Array | Observations,
    axes: Sequence[Axis],
    censored: Censored | None,
    how: How,
    display: Display,
    name: str | None = None,
) -> LocalSolution:
    observed = len(data.values) if isinstance(data, Observations) else (~np.isnan(data)).sum()
    outline = Outline(data.shape, axes, int(observed), name)
    if prod(data.shape) >= 1 << 63:
        raise invalid_data(f"the shape {list(data.shape)} has more cells than can be counted")
    if not isinstance(how, Settings):
        with coded("model_mismatch"):
            how.align(axes, data.shape)
    listed = takes_a_list(how, data.shape, outline.observed, axes, bool(censored))
    data = _as_list(data) if listed else _as_array(data)
    settings = how if isinstance(how, Settings) else Settings()

    def step(progress: Progress) -> None:
        display.step(progress, settings)

    done: Completion | ListedCompletion
    with display.bar.showing("starting"), coded("invalid_input"):
        if not isinstance(how, Settings):
            done = how.apply(data, axes, censored=censored, progress=step)
        elif isinstance(data, Observations):
            from solvers.completion import complete_listed

            done = complete_listed(data, how, axes=axes, censored=censored, progress=step)
        else:
            done = solvers.complete(data, how, axes=axes, censored=censored, progress=step)
    if isinstance(done, Completion):
        return _Dense(done, outline)
    return _Listed(done, outline, _as_list(data))


def _as_list(data: Array | Observations) -> Observations:
    return data if isinstance(data, Observations) else Observations.of(data)


def _as_array(data: Array | Observations) -> Array:
    if not isinstance(data, Observations):
        return data
    array = np.full(data.shape, np.nan)
    array[tuple(data.indices.T)] = data.values
    return array
