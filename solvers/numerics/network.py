"""A small neural network for regression, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array, Indices

_WIDTH = 96
_BATCH = 512
_EPOCHS = 6
_LEAST_STEPS, _MOST_STEPS = 200, 1500
_RATE = 4e-3
_DECAY = 1.5
_WARM_UP = 30
# Beyond this many standard deviations an error counts by its size, not by its square (Huber).
_KNEE = 1.0
_FARTHEST_INPUT = 5.0
# The direct path learns this much slower, or it would overshoot.
_DIRECT = 0.1
_PREDICTED_BATCH = 8192


@dataclass(frozen=True)
class Network:
    """Two hidden layers, and a direct path. Each column has its own biases and output weights."""

    centre: Array
    spread: Array
    first: Array
    first_biases: Array
    second: Array
    second_bias: Array
    outputs: Array
    """One row a column, and last a row that all share; the hidden units, then the inputs."""
    direct: float
    """What the inputs are multiplied by on the direct path."""
    farthest: float
    """In standard deviations, where an input is cut off."""

    @classmethod
    def fit(
        cls,
        features: Array,
        target: Array,
        weights: Array,
        columns: int,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
    ) -> "Network":
        """The first feature is the number of the column. Examples are drawn by their `weights`."""
        squashed = np.arcsinh(features[:, 1:])
        count = squashed.shape[1]
        first, second = (rng.standard_normal((n, _WIDTH), "f") / n**0.5 for n in (count, _WIDTH))
        network = cls(
            squashed.mean(axis=0),
            squashed.std(axis=0) + 1e-3,
            first,
            np.zeros((columns, _WIDTH), "f"),
            second,
            np.zeros(_WIDTH, "f"),
            np.zeros((columns + 1, _WIDTH + count), "f"),
            _DIRECT,
            _FARTHEST_INPUT,
        )
        steps = np.clip(_EPOCHS * len(target) // _BATCH, _LEAST_STEPS, _MOST_STEPS)
        batches = rng.choice(len(target), (steps, _BATCH), p=weights / weights.sum())
        network._train(
            network._standard(squashed), _columns(features), target.astype("f"), batches, checkpoint
        )
        return network

    def predict(self, features: Array) -> Array:
        parts = np.array_split(features, len(features) // _PREDICTED_BATCH + 1)
        return np.concatenate(
            [
                self._forward(self._standard(np.arcsinh(part[:, 1:])), _columns(part))[0]
                for part in parts
            ]
        )

    def _standard(self, squashed: Array) -> Array:
        return ((squashed - self.centre) / self.spread).clip(-self.farthest, self.farthest)

    def _forward(self, inputs: Array, columns: Indices) -> tuple[Array, Array, Array, Array]:
        """The prediction; the first layer; what the output weights multiply; and those weights."""
        hidden = np.maximum(inputs @ self.first + self.first_biases[columns], 0)
        second = np.maximum(hidden @ self.second + self.second_bias, 0)
        last = np.hstack([second, self.direct * inputs])
        weights = (self.outputs[:-1] + self.outputs[-1])[columns]
        return np.einsum("ij,ij->i", last, weights), hidden, last, weights

    def _gradients(self, inputs: Array, columns: Indices, target: Array) -> list[Array]:
        predicted, hidden, last, weights = self._forward(inputs, columns)
        slope = (predicted - target).clip(-_KNEE, _KNEE) / len(target)
        members = (np.arange(len(self.first_biases))[:, None] == columns).astype("f")
        outputs = (members * slope) @ last
        outer = slope[:, None] * weights[:, :_WIDTH] * (last[:, :_WIDTH] > 0)
        inner = outer @ self.second.T * (hidden > 0)
        return [
            inputs.T @ inner,
            members @ inner,
            hidden.T @ outer,
            outer.sum(axis=0),
            np.vstack([outputs, outputs.sum(axis=0)]),
        ]

    def _train(
        self,
        inputs: Array,
        columns: Indices,
        target: Array,
        batches: Indices,
        checkpoint: Callable[[], None],
    ) -> None:
        """By Adam with decoupled weight decay, at a rate that falls to 0."""
        parameters = [self.first, self.first_biases, self.second, self.second_bias, self.outputs]
        moments = [np.zeros((2, *own.shape), "f") for own in parameters]
        for step, batch in enumerate(batches, start=1):
            if step % 100 == 0:
                checkpoint()
            rate = _RATE * min(step / _WARM_UP, 1) * (1 - step / len(batches))
            unbiased = rate * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            gradients = self._gradients(inputs[batch], columns[batch], target[batch])
            for own, gradient, (mean, square) in zip(parameters, gradients, moments, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient * gradient + 1e-20 - square)
                own -= rate * _DECAY * own + unbiased * mean / (np.sqrt(square) + 1e-8)


def _columns(features: Array) -> Indices:
    return features[:, 0].astype(np.intp)
