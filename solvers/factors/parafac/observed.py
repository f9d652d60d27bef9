"""The data that a PARAFAC model is finished on and judged by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.factors.parafac.model import TINY, to_tensor
from solvers.numerics.slices import slice_sums

_LEAST_GAP_WEIGHT = 1e-6
_DARK_WEIGHT = 0.02
"""The zeros below the excitation keep a spectrum from growing where it was never seen. They are
assumed and not measured, so they give way to the observed cells wherever the two disagree."""


@dataclass(frozen=True)
class ObservedTensor:
    values: Array
    """The observations, with a guess in each gap."""
    observed: Mask
    dark: Mask | None = None
    """Gaps in which nothing can fluoresce. Their guess is 0."""

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.observed))

    @property
    def complete(self) -> bool:
        return self.count == self.values.size

    @cached_property
    def squares(self) -> float:
        """The observations' sum of squares."""
        return float(np.vdot(self.values * self.observed, self.values))

    def variation(self, variables: int | None) -> float:
        """Their sum of squares about the mean, which is each variable's own if there are such."""
        modes = tuple(mode for mode in range(self.values.ndim) if mode != variables)
        counts = np.maximum(self.observed.sum(axis=modes, keepdims=True), 1)
        centred = self.values - (self.values * self.observed).sum(modes, keepdims=True) / counts
        centred *= self.observed
        return float(np.vdot(centred, centred))

    def errors(self, loadings: Sequence[Array]) -> Array:
        """The squared residual of each observed cell, and 0 in the gaps."""
        errors = to_tensor(loadings)
        errors -= self.values
        errors *= self.observed
        return np.square(errors, out=errors)

    def weights(self, loadings: Sequence[Array]) -> Array | None:
        """Each cell's weight in the fit; None if all are observed.

        The guesses act as a prior: all those of a slice together weigh as much as one observation
        a component, times the share of the variance that is noise. That is nothing beside a slice's
        observed cells, unless these are too few to determine its loadings.
        """
        if self.complete:
            return None
        noise = float(self.errors(loadings).sum()) / self.count
        share = min(1.0, noise / max(float(self.values.var()), TINY))
        weight = share * len(loadings[0]) * max(self.values.shape) / self.values.size
        weights = np.where(self.observed, 1.0, np.clip(weight, _LEAST_GAP_WEIGHT, 1))
        if self.dark is not None:
            weights[self.dark] = _DARK_WEIGHT
        return weights

    def slice_counts(self, mode: int) -> Array:
        return slice_sums(self.observed, mode)

    def guessed(self, guess: Array) -> Self:
        """With other guesses in the gaps."""
        known = self.observed if self.dark is None else self.observed | self.dark
        return replace(self, values=np.where(known, self.values, guess))

    def without(self, mode: int, slices: Mask) -> Self:
        """With these slices unobserved, and guessed to be 0."""
        kept = ~slices.reshape([-1 if k == mode else 1 for k in range(self.values.ndim)])
        return replace(self, values=self.values * kept, observed=self.observed & kept)

    def part(self, mode: int, slices: Indices) -> "ObservedTensor":
        """These slices, with guesses that owe nothing to the others: their own means."""
        values, observed = self.values.take(slices, mode), self.observed.take(slices, mode)
        dark = None if self.dark is None else self.dark.take(slices, mode)
        sums, counts = (a.sum(axis=mode, keepdims=True) for a in (values * observed, observed))
        means = np.where(counts, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))
        return ObservedTensor(values, observed, dark).guessed(means)
