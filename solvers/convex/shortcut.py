"""A leap to the end of `constraint`, for data that a tensor of the emerging ranks fits exactly.

ADMM shows the ranks long before it converges. The tensor X of those ranks comes cheaply from the
observed cells alone, and so do multipliers that would prove it optimal:

    A_k = gamma_k U_k V_k' + N_k,   with N_k outside the spaces of U_k and V_k,

whose sum is the least that vanishes in the gaps. ADMM goes on from W_k = X + step A_k, which is its
fixed point if no N_k has a singular value over gamma_k. The usual certificate judges the outcome.
Where cells are too few for that, X is only kept as a feasible point, while ADMM raises the bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import hypot, prod, sqrt

import numpy as np

from solvers.algebra import Array, fold, mode_product, multi_mode_product
from solvers.convex.low_rank import LowRank, fit_exactly, least_on_cells
from solvers.convex.overlap import Overlap
from solvers.convex.splitting import Bounds, Splitting
from solvers.convex.trace_norm import TraceNorm

_FIT_SHARE = 0.1
"""Of the tolerance, the relative error to which X and the multipliers are found."""
_CELLS_A_PARAMETER = 3
_MOST_NOISE_TO_LEAP = 0.5
"""Uneven rows make N_k's spectral norm about twice that of white noise of its size."""
_MOST_NOISE_AT_OPTIMUM = 0.7
"""With more, no multipliers exist: the cells are too few for X to be the convex optimum."""


class Shortcut:
    def __init__(self, splitting: Splitting, tolerance: float, spread: float) -> None:
        self._splitting, self._tolerance, self._spread = splitting, tolerance, spread
        self._norms = [p for p in splitting.penalties if isinstance(p, TraceNorm)]
        self._norms.sort(key=lambda norm: norm.unfolding.mode)
        self._observed = splitting.y.size - int(np.count_nonzero(np.isnan(splitting.y)))
        self._open = (
            isinstance(splitting, Overlap)
            and not (splitting.loss.lambda_ or splitting.loss.nonnegative)
            and len(self._norms) == len(splitting.penalties) == splitting.states[0].ndim > 2
            and not any(norm.unfolding.transposed for norm in self._norms)
            and self._observed < splitting.y.size
        )
        self._kept: tuple[LowRank, float] | None = None
        """X and its objective, if ADMM was not moved there."""
        self._failed: list[int] = []
        self._wait_until = 0
        self._ranks: list[int] = []

    def due(self, iteration: int) -> bool:
        """Whether every mode shows a rank. Failures, as on noisy data, make tries ever rarer."""
        if not self._open or iteration < self._wait_until:
            return False
        ranks = self._ranks = [norm.clear_vectors.shape[1] for norm in self._norms]
        shape = self._splitting.states[0].shape
        parameters = prod(ranks) + sum(r * (n - r) for r, n in zip(ranks, shape, strict=True))
        return (
            ranks != self._failed
            and 0 < max(ranks) ** 2 <= prod(ranks)
            and _CELLS_A_PARAMETER * parameters < self._observed
            # One mode's rank is often still too high, which the fit will mend.
            and self._noise([min(r, sorted(ranks)[-2]) for r in ranks]) < _MOST_NOISE_AT_OPTIMUM
            and prod(ranks) * 2 ** len(ranks) <= prod(shape)
        )

    def _noise(self, ranks: Sequence[int]) -> float:
        """The spectral norm of N_k over gamma_k, if their sum were white noise."""
        signs = sum(norm.gamma * sqrt(r) for norm, r in zip(self._norms, ranks, strict=True))
        room = sum(norm.gamma * sqrt(norm.unfolding.rows) for norm in self._norms)
        return signs * sqrt(self._splitting.y.size / self._observed - 1) / room

    def take(self, iteration: int, interrupted: Callable[[], bool], leap: bool = True) -> bool:
        """Look for X. True if the states have been moved there, which only `leap` allows."""
        state = self._splitting.states[0]
        y = self._splitting.y.astype(state.dtype).reshape(state.shape)
        mask = (~np.isnan(y)).astype(state.dtype)
        y = np.fmax(y, 0) + np.fmin(y, 0)
        accuracy = max(_FIT_SHARE * self._tolerance, 30 * float(np.finfo(state.dtype).eps))
        factors = [norm.clear_vectors.astype(state.dtype) for norm in self._norms]
        core = multi_mode_product(y, [factor.T for factor in factors]) * (y.size / self._observed)
        try:
            error = accuracy * self._spread * sqrt(self._observed)
            model = fit_exactly(LowRank(core, factors), y, mask, error, interrupted)
        except np.linalg.LinAlgError:
            model = None
        if model is None:
            self._failed, self._wait_until = self._ranks, 2 * iteration
            return False
        del y
        self._open, self._ranks = False, list(model.core.shape)
        leap = leap and self._noise(self._ranks) < _MOST_NOISE_TO_LEAP
        if leap and self._restart(model, mask, accuracy):
            return True
        x = self._feasible(model, np.empty(state.shape))
        self._kept = model, sum(norm.value(x) for norm in self._norms)
        return False

    @property
    def holds_point(self) -> bool:
        return self._kept is not None

    def certify(self, enough: float) -> Bounds:
        """The splitting's bounds, with X for their point if its gap is `enough` or the smaller."""
        splitting = self._splitting
        if self._kept is None:
            return splitting.certify()
        assert isinstance(splitting, Overlap)
        model, penalty = self._kept
        x = np.empty(splitting.states[0].shape)
        bounds = Bounds(x, 0.0, penalty, *splitting.dual_bound(x))
        if (
            penalty - bounds.dual > enough * penalty
            and (own := splitting.primal_bound(x)[1]) < penalty
        ):
            self._kept = None
            return replace(bounds, penalty=own)
        self._feasible(model, x)
        return bounds

    def _feasible(self, model: LowRank, out: Array) -> Array:
        out[...] = model.tensor()
        self._splitting.loss.prox(out.reshape(-1), self._splitting.y, self._splitting.step)
        return out

    @property
    def landed(self) -> bool:
        """After the next split: whether it left the ranks alone, as it does at a fixed point."""
        return [norm.rank for norm in self._norms] == self._ranks

    def _restart(self, model: LowRank, mask: Array, accuracy: float) -> bool:
        """False, with the states untouched, if there are no multipliers small enough."""
        splitting, step = self._splitting, self._splitting.step
        signs = [
            step * norm.gamma * fold(rows, mode, model.core.shape)
            for mode, (norm, rows) in enumerate(zip(self._norms, model.rows, strict=True))
        ]
        # Noise spread over more rows has a smaller spectral norm, so longer modes take more.
        shares = [norm.gamma * sqrt(norm.unfolding.rows) for norm in self._norms]
        core = np.sum(signs, axis=0)
        longest = hypot(np.linalg.norm(core), _MOST_NOISE_AT_OPTIMUM * step * sum(shares))
        outside = least_on_cells(model, core, mask, accuracy, longest)
        if outside is None:
            return False
        _divide_by_shares(outside, model.factors, shares)
        for mode, (norm, factor) in enumerate(zip(self._norms, model.factors, strict=True)):
            state = splitting.states[splitting.penalties.index(norm)]
            np.multiply(outside, shares[mode], out=state)
            others = list(model.factors)
            others[mode] = np.eye(factor.shape[1], dtype=factor.dtype)
            inside = multi_mode_product(model.core + signs[mode], others)
            inside -= mode_product(state, factor.T, mode)
            state += mode_product(inside, factor, mode)
            norm.refresh()
        splitting.resum()
        return True


def _divide_by_shares(
    tensor: Array,
    factors: Sequence[Array],
    shares: Sequence[float],
    total: float = 0,
    mode: int = 0,
) -> None:
    """Divide each part by the summed shares of the modes whose factors it lies outside."""
    if mode == tensor.ndim:
        tensor *= 1 / total if total else 0
        return
    inside = mode_product(tensor, factors[mode].T, mode)
    tensor -= mode_product(inside, factors[mode], mode)
    _divide_by_shares(tensor, factors, shares, total + shares[mode], mode + 1)
    _divide_by_shares(inside, factors, shares, total, mode + 1)
    tensor += mode_product(inside, factors[mode], mode)
