"""Trees and a network that correct the leading fill, learnt on cells hidden like the real gaps.

They find what the Gaussian models cannot: thresholds, a sensor's habits, whom to trust when.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.algebra import Array
from solvers.models.estimator import Estimator, Fill, View
from solvers.models.tables.clues import Clues
from solvers.numerics.network import Network
from solvers.numerics.trees import Trees
from solvers.validate.runs import imitate

# With fewer observations they learn noise.
_LEAST_OBSERVED = 8000
# Each round hides this share of the cells, until there are about so many examples.
_HIDDEN_SHARE = 0.15
_EXAMPLES = 130_000
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class BoostedTrees(Estimator):
    """It trains the network too, since the examples cost more to make than either to train."""

    tag = "corrections-1"
    name = "boosted trees"
    description = "boosted trees"
    needs = ("regression",)
    scaled = False
    seconds_a_cell = 3e-5
    pools_folds = True

    clues: list[str]
    """The names of the features, in the order in which the trees and the networks take them."""
    trees: Trees
    networks: list[Network]

    @classmethod
    def suits(cls, view: View) -> bool:
        observed = int(np.count_nonzero(~np.isnan(view.values)))
        return len(view.values) == 1 and view.members is None and observed >= _LEAST_OBSERVED

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        observed = int(np.count_nonzero(~np.isnan(view.values)))
        rng = np.random.default_rng([seed, 0x7EE5, observed])
        names, clues, errors, weights = _examples(view, rng)
        if len(errors) < 2:
            raise np.linalg.LinAlgError("no cells can be hidden to learn from")
        network = Network.fit(clues, errors, weights, view.values.shape[2], rng, view.checkpoint)
        view.checkpoint()
        return cls(names, Trees.fit(clues, errors, weights, rng), [network])

    @classmethod
    def pooled(cls, fits: Sequence[Self]) -> Self:
        """With the mean of their corrections, which errs less than any one."""
        networks = [network for fit in fits for network in fit.networks]
        return cls(fits[0].clues, Trees.averaged([fit.trees for fit in fits]), networks)

    def predict(self, view: View) -> Fill:
        gaps = np.isnan(view.values)
        clues = Clues.of(view, gaps)
        table = clues.table(self.clues)

        def corrected(correction: Array) -> Array:
            fill = (view.centre + view.spread * clues.base).astype(np.float32)
            fill[gaps] += (view.spread * clues.scale)[gaps] * correction
            return fill

        features = {}
        if self.networks:
            corrections = [network.predict(table) for network in self.networks]
            features["network"] = corrected(np.mean(corrections, axis=0))
        return Fill(corrected(self.trees.predict(table)), features=features)


@dataclass(frozen=True)
class NeuralNetwork(Estimator):
    """It weighs the other models' fills smoothly, which trees do badly."""

    tag = "network-1"
    name = "network"
    description = "a neural network"
    needs = ("boosted trees",)
    scaled = False
    seconds_a_cell = 1e-9

    @classmethod
    def fit(cls, view: View, seed: int, like: Self | None) -> Self:
        return cls()

    def predict(self, view: View) -> Fill:
        return Fill(view.parent("boosted trees").features["network"])


def _examples(view: View, rng: np.random.Generator) -> tuple[list[str], Array, Array, Array]:
    """The clues' names; and for each example its clues, its error and its weight."""
    observed = ~np.isnan(view.values)
    rounds = int(np.clip(_EXAMPLES / (_HIDDEN_SHARE * observed.sum()) + 0.5, 1, _MOST_ROUNDS))
    # The columns of one variable, as the sine and cosine of an angle, fail together.
    _, first, source = np.unique(view.plan.sources, return_index=True, return_inverse=True)
    distinct, standard = observed[:, :, first], (view.values - view.centre) / view.spread
    names, examples = [], []
    for hidden in imitate(distinct, ~distinct, _HIDDEN_SHARE, rounds, rng, view.timeline):
        view.checkpoint()
        tiles = hidden.tiles[:, :, source]
        cells = observed & (tiles >= 0)
        cells &= rng.random(cells.shape) * cells.sum() < 1.5 * _EXAMPLES
        rest = np.where(hidden.cells[:, :, source], np.nan, view.values)
        clues = Clues.of(view.with_values(rest), cells)
        names = list(clues.by_name)
        errors = ((standard - clues.base) / clues.scale)[cells]
        # The cells of one gap err together, so a long blackout is easily learnt by heart.
        weights = np.bincount(tiles[cells])[tiles[cells]] ** -0.5
        examples.append((clues.table(names), errors, weights))
    table, errors, weights = map(np.concatenate, zip(*examples, strict=True))
    return names, table, errors, weights
