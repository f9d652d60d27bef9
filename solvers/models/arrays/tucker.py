"""A least-squares Tucker model of fixed ranks, by Gauss-Newton steps from another model's fit.

Every penalty shrinks. Once the ranks are plain to see, this removes that bias: it reaches the
noise limit, or rounding error on exact data.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod, sqrt
from typing import ClassVar, Self

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, mode_product, multi_mode_product, unfold
from solvers.models.arrays.protocol import ArrayFit, Stopping
from solvers.monitor import Checkpoint
from solvers.numerics.linear import conjugate_gradients, mode_inner
from solvers.numerics.slices import slice_sums

_ITERATIONS = 20
_CLEAR_GAP = 2.0
_MOST_PROBED = 150
_LONGEST_GRAM = 300


@dataclass(frozen=True)
class TuckerPolish:
    ranks: tuple[int, ...]

    tag: ClassVar[str] = "tucker-1"
    family: ClassVar[str] = "Tucker"
    description = "a model of exactly low rank"
    stopping = Stopping(most=40, patience=2, resolution=1e-9)

    @property
    def name(self) -> str:
        return f"Tucker (ranks {', '.join(map(str, self.ranks))})"

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"ranks": list(self.ranks)}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return replace(self, ranks=_attainable(list(map(min, self.ranks, shape))))

    def step_cost(self, shape: tuple[int, ...]) -> float:
        cells, cost = prod(shape), 0.0
        for mode in reversed(_growth_order(self.ranks, shape)):
            cost += cells * (4e-9 + 2.5e-10 * self.ranks[mode]) + 4e-5
            cells = cells // shape[mode] * self.ranks[mode]
        return (_ITERATIONS + 2) * cost

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        assert start is not None, "a polish needs a fit to start from"
        observed = ~np.isnan(data)
        y = np.where(observed, data, 0)
        del data
        tensor = start.tensor.astype(np.float64, copy=False)
        factors = [leading_pairs(tensor, mode, rank)[0] for mode, rank in enumerate(self.ranks)]
        point = _Point(multi_mode_product(tensor, [factor.T for factor in factors]), factors)
        del tensor, start
        counts = [slice_sums(observed, mode) + 1 for mode in range(y.ndim)]
        residual = np.empty_like(y)

        def misfit(tensor: Array) -> float:
            np.multiply(np.subtract(y, tensor, out=residual), observed, out=residual)
            return float(np.vdot(residual, residual))

        loss = misfit(point.tensor())
        while True:
            change = point.gauss_newton(residual, observed, counts, checkpoint)
            for length in (1.0, 0.3, 0.1):
                moved = point.moved(length * change)
                if (less := misfit(fitted := moved.tensor())) < loss:
                    break
            else:
                yield ArrayFit(point.tensor())
                return
            point, loss = moved, less
            yield ArrayFit(fitted)


def tucker_parameters(ranks: Sequence[int], shape: Sequence[int]) -> int:
    """The degrees of freedom of a tensor of these ranks."""
    return prod(ranks) + sum(rank * (size - rank) for size, rank in zip(shape, ranks, strict=True))


def _growth_order(ranks: Sequence[int], shape: Sequence[int]) -> list[int]:
    """The modes in the order that keeps the partial products smallest."""
    return sorted(range(len(shape)), key=lambda mode: shape[mode] / ranks[mode])


class _Point:
    """A core with orthonormal factors. A change to them all is one flat vector."""

    def __init__(self, core: Array, factors: list[Array]) -> None:
        self._core, self._factors = core, factors
        self._order = _growth_order(core.shape, [len(factor) for factor in factors])
        self._partials = [core]
        for mode in self._order[:-1]:
            self._partials.append(mode_product(self._partials[-1], factors[mode], mode))

    def tensor(self) -> Array:
        last = self._order[-1]
        return mode_product(self._partials[-1], self._factors[last], last)

    def gauss_newton(
        self, residual: Array, observed: Array, counts: list[Array], checkpoint: Checkpoint
    ) -> Array:
        cells = residual.size
        rates = [(count * len(count) / cells)[:, None] for count in counts]
        inverses = []
        for mode in range(residual.ndim):
            gram = mode_inner(self._core, self._core, mode)
            inverses.append(np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram))))

        def apply(change: Array) -> Array:
            checkpoint()
            image = self._push(change)
            image *= observed
            return self._pull(image)

        def precondition(gradient: Array) -> Array:
            core, factors = self._unpack(gradient)
            # A factor moves only out of its own span: the core does the rest.
            scaled = [
                _off_span(_off_span(part, basis) / rate, basis) @ inverse
                for part, basis, rate, inverse in zip(
                    factors, self._factors, rates, inverses, strict=True
                )
            ]
            return _pack(core / rates[0].mean(), scaled)

        return conjugate_gradients(apply, self._pull(residual), precondition, _ITERATIONS, 0.02)

    def moved(self, change: Array) -> "_Point":
        core, changes = self._unpack(change)
        pairs = [np.linalg.qr(a + b) for a, b in zip(self._factors, changes, strict=True)]
        core = multi_mode_product(self._core + core, [triangle for _, triangle in pairs])
        return _Point(core, [basis for basis, _ in pairs])

    def _push(self, change: Array) -> Array:
        """The Jacobian: how the tensor changes."""
        image, changes = self._unpack(change)
        for mode, partial in zip(self._order, self._partials, strict=True):
            both = np.hstack([self._factors[mode], changes[mode]])
            image = mode_product(np.concatenate([image, partial], axis=mode), both, mode)
        return image

    def _pull(self, image: Array) -> Array:
        """The Jacobian's transpose."""
        changes = list(self._factors)
        for mode, partial in zip(self._order[::-1], self._partials[::-1], strict=True):
            changes[mode] = mode_inner(image, partial, mode)
            image = mode_product(image, self._factors[mode].T, mode)
        return _pack(image, changes)

    def _unpack(self, flat: Array) -> tuple[Array, list[Array]]:
        parts, start = [], 0
        for like in (self._core, *self._factors):
            parts.append(flat[start : start + like.size].reshape(like.shape))
            start += like.size
        return parts[0], parts[1:]


def _pack(core: Array, factors: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in (core, *factors)])


def _off_span(matrix: Array, basis: Array) -> Array:
    return matrix - basis @ (basis.T @ matrix)


def leading_pairs(tensor: Array, mode: int, count: int) -> tuple[Array, Array]:
    """Up to `count` left singular vectors and values of an unfolding; of a long one, roughly."""
    if (size := tensor.shape[mode]) > max(2 * count + 100, _LONGEST_GRAM):
        matrix = unfold(tensor, mode)
        width = min(count + 10, matrix.shape[1])
        basis: Array = np.random.default_rng(0).standard_normal((size, width))
        for _ in range(3):
            basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
        matrix = basis.T @ matrix
        gram: Array = matrix @ matrix.T
    else:
        basis, gram = np.eye(size), mode_inner(tensor, tensor, mode)
    squares, vectors = np.linalg.eigh(gram)
    return basis @ vectors[:, ::-1][:, :count], np.sqrt(np.maximum(squares[::-1][:count], 0))


def evident_ranks(tensor: Array, error: float, rate: float) -> list[tuple[int, ...]]:
    """Guesses at the ranks of what a fit approximates, given its error a cell; the best first."""
    guesses: tuple[list[int], list[int]] = ([], [])
    for mode, size in enumerate(tensor.shape):
        others = tensor.size // size
        values = leading_pairs(tensor, mode, _MOST_PROBED)[1][:others]
        values = np.maximum(values, 1e-7 * values[0] + 1e-300)
        # The largest singular value that noise of this size would show, sampled at this rate.
        noise = error * (sqrt(size) + sqrt(others)) / sqrt(rate)
        above = max(int((values > noise).sum()), 1)
        gaps = values[:-1] / values[1:] * (values[:-1] > noise / 3)
        gaps[: max(above // 2 - 1, 0)] = 0
        # What lies under a true rank is error, which cannot be larger than the error measured.
        tails = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1][1:])
        gaps[tails > 2 * error * sqrt(tensor.size)] = 0
        clear = np.flatnonzero(gaps > _CLEAR_GAP)
        guesses[0].append(int(gaps.argmax()) + 1 if clear.size else above)
        guesses[1].append(max(above, int(clear[-1]) + 1) if clear.size else above)
    return list(dict.fromkeys(_attainable(ranks) for ranks in guesses))


def _attainable(ranks: list[int]) -> tuple[int, ...]:
    """No mode's rank can exceed the product of the others'."""
    return tuple(min(rank, prod(ranks) // rank) for rank in ranks)
