"""The paper's "constraint" method; with one penalty, its "as a matrix".

minimise  f(x) + sum of g_k(z_k)   subject to  z_k = x
"""

from functools import partial

import numpy as np

from solvers.algebra import Array
from solvers.convex.roughness import Roughness
from solvers.convex.splitting import Blend, Bounds, Splitting
from solvers.convex.trace_norm import TraceNorm
from solvers.numerics.blocks import each_block, fold_blocks, spans
from solvers.numerics.unfolding import Block, Unfolding


class Overlap(Splitting):
    def _blend(self, relaxation: float, rescale: float) -> Blend:
        return Blend(z=1 - relaxation, a=rescale)

    def _correction(self, target: Array, y: Array) -> Array:
        return self.loss.prox(target, y, self.step / len(self.states))

    def certify(self) -> Bounds:
        # One tensor serves first the dual point and then the primal one.
        x = np.empty(self.states[0].shape)
        dual, shrink = self.dual_bound(x)
        return Bounds(x, *self.primal_bound(x), dual, shrink)

    def primal_bound(self, x: Array) -> tuple[float, float]:
        """Put a feasible point into `x`, and return its loss and its penalty."""

        def primal_point(span: slice) -> float:
            total, multipliers = self._sums(span)
            target = (total - 2 * multipliers) / len(self.states)
            block = x.reshape(-1)[span] = self._correction(target, self.y[span])
            return self.loss.value(block, self.y[span])

        loss = fold_blocks(primal_point, spans(x.size))
        # The penalties are taken at x: with z != x, f(x) + g(z) would bound nothing.
        return loss, sum(penalty.value(x) for penalty in self.penalties)

    def dual_bound(self, excess: Array) -> tuple[float, float]:
        """Make the multipliers feasible, as in the paper's appendix, and evaluate the dual."""
        pairs = list(zip(self.penalties, self.states, strict=True))
        norms = [(penalty, a) for penalty, a in pairs if isinstance(penalty, TraceNorm)]
        smooth = [(p, p.project_dual(a)) for p, a in pairs if isinstance(p, Roughness)]
        multipliers = [a.reshape(-1) for _, a in (*norms, *smooth)]
        total_gamma = sum(penalty.gamma for penalty, _ in norms)

        def loss_multiplier(span: slice) -> Array:
            u = multipliers[0][span].astype(np.float64)
            for a in multipliers[1:]:
                u += a[span]
            u *= -1 / self.step
            return u

        def project(span: slice) -> None:
            u = loss_multiplier(span)
            u -= self.loss.project_dual(u, self.y[span])
            np.multiply(u, self.step / total_gamma, out=excess.reshape(-1)[span])

        def corrected(unfolding: Unfolding, a: Array, gamma: float, block: Block) -> Array:
            matrices = unfolding.read(excess, block) * gamma
            matrices += unfolding.read(a, block)
            return matrices

        each_block(project, spans(excess.size))
        # One factor for all modes, or the multipliers would no longer cancel in the gaps.
        shrink = 1 / max(
            1.0,
            *(
                p.unfolding.spectral_norm(partial(corrected, p.unfolding, a, p.gamma))
                / (p.gamma * self.step)
                for p, a in norms
            ),
        )

        def conjugate(span: slice) -> float:
            u = self.loss.project_dual(loss_multiplier(span), self.y[span])
            u *= shrink
            return self.loss.conjugate(u, self.y[span])

        roughness = sum(p.conjugate(a) for p, a in smooth) * (shrink / self.step) ** 2
        return -fold_blocks(conjugate, spans(excess.size)) - roughness, shrink
