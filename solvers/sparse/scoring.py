"""How predictions for the held-out cells are judged. They come in standard units."""

import numpy as np

from solvers.algebra import Array
from solvers.numerics.likelihoods import deviances
from solvers.numerics.slices import root_mean_square
from solvers.prepare.bounds import Bounds
from solvers.sparse.survey import Survey
from solvers.validate.outliers import DEVIATIONS, deviation


class Scorer:
    def __init__(self, survey: Survey, bounds: Bounds, loss: str) -> None:
        self._encoding, self._held, self._loss = survey.encoding, survey.held, loss
        encoding, indices = survey.encoding, survey.held.indices
        self.rows = encoding.rows(indices)
        self.values = encoding.standard(survey.held.values, indices)
        self._ends = [
            encoding.standard(encoding.pick(end, indices), indices)
            for end in (bounds.low, bounds.high)
        ]
        self._unit = 1.0
        if len(indices):
            self._unit = self.error(np.zeros(len(indices))) or 1.0

    def clip(self, predicted: Array) -> Array:
        return predicted.clip(*self._ends)

    def natural(self, predicted: Array) -> Array:
        return self._encoding.natural(predicted, self._held.indices)

    def losses(self, predicted: Array) -> Array:
        if self._loss == "squared":
            return np.square(self.values - predicted)
        if self._loss == "absolute":
            return np.abs(self.values - predicted)
        return deviances(self._loss, self._held.values, self.natural(predicted))

    def error(self, predicted: Array) -> float:
        """Like a root mean square, and 1 for the mean."""
        mean = max(float(self.losses(predicted).mean()), 0.0) if len(predicted) else 1.0
        return (mean if self._loss == "absolute" else mean**0.5) / self._unit

    def rmse(self, predicted: Array) -> float:
        return root_mean_square(self._held.values - self.natural(predicted))

    def weights(self, predicted: Array) -> Array:
        """What makes squared errors near these predictions count as the loss does."""
        if self._loss in ("squared", "absolute"):
            return self.tameness(predicted)
        mean = self.natural(predicted)
        variance = mean * (1 - mean) if self._loss == "bernoulli" else mean
        return np.asarray(1 / (variance + 0.1 * variance.mean() + 1e-12))

    def tameness(self, predicted: Array) -> Array:
        """1, but less at the gross errors that the absolute loss disregards."""
        if self._loss != "absolute" or not len(predicted):
            return np.ones(len(predicted))
        errors = np.abs(self.values - predicted)
        limit = DEVIATIONS * deviation(errors) + 1e-12
        return np.asarray(np.square(limit / np.maximum(errors, limit)))
