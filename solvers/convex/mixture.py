"""The paper's "mixture" method: a sum of components, each low-rank in one mode.

    minimise  f(sum of z_k) + sum of gamma_k |Z_k|_*

The paper runs ADMM on the dual, which is the same iteration as this splitting of the primal.
"""

from collections.abc import Sequence
from functools import partial
from math import sqrt

import numpy as np

from solvers.algebra import Array
from solvers.convex.splitting import Blend, Bounds, Splitting
from solvers.convex.trace_norm import TraceNorm
from solvers.numerics.blocks import each_block, fold_blocks, spans


class Mixture(Splitting):
    penalties: Sequence[TraceNorm]

    def _blend(self, relaxation: float, rescale: float) -> Blend:
        return Blend(z=1, a=(1 - relaxation) * rescale)

    def _correction(self, target: Array, y: Array) -> Array:
        """The paper's eta * alpha."""
        count = len(self.states)
        target *= count
        correction = self.loss.prox(target.copy(), y, count * self.step)
        correction -= target
        correction /= count
        return correction

    def certify(self) -> Bounds:
        x = np.empty(self.states[0].shape)
        flat, blocks = x.reshape(-1), spans(x.size)
        dual, shrink = self._dual_bound(x)
        # At lambda 0 the components must match the observations. The residual is nearly white,
        # so it goes to the component whose trace norm charges least for that.
        charges = [penalty.gamma * sqrt(penalty.unfolding.rows) for penalty in self.penalties]
        cheapest = charges.index(min(charges))

        def feasible_sum(span: slice) -> tuple[Array, Array]:
            total = self._sums(span)[1]
            if self.loss.lambda_:
                return total, total
            return total, self.loss.prox(total.copy(), self.y[span], self.step)

        def absorb_residual(span: slice) -> None:
            total, feasible = feasible_sum(span)
            flat[span] = self.states[cheapest].reshape(-1)[span] + (feasible - total)

        def primal_point(span: slice) -> float:
            flat[span] = feasible_sum(span)[1]
            return self.loss.value(flat[span], self.y[span])

        each_block(absorb_residual, blocks)
        penalty = sum(
            norm.value(x if k == cheapest else self.states[k])
            for k, norm in enumerate(self.penalties)
        )
        return Bounds(x, fold_blocks(primal_point, blocks), penalty, dual, shrink)

    def _dual_bound(self, alpha: Array) -> tuple[float, float]:
        flat, blocks = alpha.reshape(-1), spans(alpha.size)

        def multiplier(span: slice) -> None:
            before, components = self._sums(span)
            target = (2 * components - before) / len(self.states)
            flat[span] = self._correction(target, self.y[span]) / self.step

        def conjugate(shrink: float, span: slice) -> float:
            return self.loss.conjugate(-shrink * flat[span], self.y[span])

        each_block(multiplier, blocks)
        excess = (
            norm.unfolding.spectral_norm(norm.unfolding.reader(alpha, np.float64)) / norm.gamma
            for norm in self.penalties
        )
        shrink = 1 / max(1.0, *excess)
        return -fold_blocks(partial(conjugate, shrink), blocks), shrink
