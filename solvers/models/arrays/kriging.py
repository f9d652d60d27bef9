"""Kriging under a tensor-normal prior whose covariances are learnt from the data.

The tensor is Gaussian with covariance K_1 x ... x K_n (Kronecker), observed with noise. A step
finds the posterior mean by conjugate gradients, then raises the marginal likelihood in each K_k
and in the noise. A mode of low rank shows as a K_k of low rank, so this is also reweighted least
squares for a log-determinant penalty: the convex problem's refinement, with the weights learnt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import log2, prod, sqrt
from typing import ClassVar, Self

import numpy as np
from pydantic import JsonValue

from solvers.algebra import Array, Cells, Mask
from solvers.models.arrays.covariance import (
    Covariance,
    Dense,
    Stationary,
    cosines,
    fast_length,
    first_spectrum,
)
from solvers.models.arrays.posterior import FIBRE_ITERATIONS, Effort, System
from solvers.models.arrays.protocol import ArrayFit, Stopping
from solvers.monitor import Checkpoint
from solvers.numerics.slices import outer, slice_sums

LONGEST_COVARIANCE = 1200
"""Learning a full covariance costs the cube of its side."""
# Up to this side, it costs next to nothing.
_SHORT_MODE = 128
_FIRST_NOISE = 0.2
_LEAST_NOISE = 1e-11
# The noise stays above this share of the posterior variance. That keeps the linear system well
# conditioned, and anneals the fit as the covariances sharpen.
_NOISE_FLOOR = 0.2
# In cells: how much evidence a slice needs before its noise differs from the others'.
_EVEN_NOISE_PRIOR = 3.0
_UNEVENNESS = 1e4
# The share of the degrees of freedom in use that the prior may overrule.
_PULL = 0.6
_MOMENTUM = 0.5
_OVERSHOOT = 1.8
# Fills near a padded end converge slowly, which tells unless they are a small share of all.
_LONGEST_UNPADDED = 4000


@dataclass(frozen=True)
class Prior:
    """Everything that is learnt, apart from the tensor itself."""

    covariances: list[Array]
    """For each mode a matrix, or a spectrum if the mode is long; of mean variance 1."""
    variance: float
    noise: float
    precisions: list[Array]
    """A cell's noise variance is `noise` over the product of its slices' precisions."""
    slack: float
    """The share of the observations' degrees of freedom that the fit leaves unused."""


@dataclass(frozen=True)
class Kriging:
    shrinkage: float
    """The prior's weight, in fibres a slice. Low values let the ranks fall."""
    smooth: tuple[int, ...] = ()
    uneven_noise: bool = False
    common: float = 0.7
    """The correlation between slices to start from."""
    independent: tuple[int, ...] = ()
    """Modes whose slices are to tell nothing about each other."""
    noise: float | None = None
    """A given noise variance, relative to the data's mean square."""
    long: tuple[int, ...] = ()
    """Modes too long for a full covariance."""
    effort: Effort = field(default_factory=Effort)

    tag: ClassVar[str] = "kriging-1"
    family: ClassVar[str] = "kriging"
    ranks = None

    @property
    def name(self) -> str:
        traits = [f"shrinkage {self.shrinkage:g}"]
        if self.smooth:
            traits.append("smooth")
        if self.uneven_noise:
            traits.append("uneven noise")
        traits += [f"mode {mode} stationary" for mode in self.long]
        return f"kriging ({', '.join(traits)})"

    @property
    def description(self) -> str:
        return "a smooth low-rank model" if self.smooth else "a low-rank model"

    @property
    def stopping(self) -> Stopping:
        # Near the least sampling rate that can work, the first gains are slow to come.
        return Stopping(200, 6, 3e-4) if self.shrinkage < 1 else Stopping(40, 2, 1e-4)

    @property
    def options(self) -> dict[str, JsonValue]:
        return {"smooth": list(self.smooth), "uneven_noise": self.uneven_noise}

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        return replace(self, long=tuple(sorted({*self.long, *long_modes(shape)})))

    def step_cost(self, shape: tuple[int, ...]) -> float:
        cells = prod(shape)
        dense = [size for mode, size in enumerate(shape) if mode not in self.long]
        transform = sum(dense) / 40 + sum(log2(shape[mode]) for mode in self.long)
        product = 1e-9 * cells * (transform + 0.7 * len(shape) + 1) + 8e-6 * len(shape)
        learning = sum(2e-4 + 1.5e-7 * size**2 + 4e-10 * size**3 for size in dense)
        # The few leading components take about a tenth of the work of all.
        by_fibres = (self.effort.fibres is not None) * (1 + FIBRE_ITERATIONS / 10)
        return (2 * (self.effort.iterations + by_fibres) + 6) * product + learning

    def steps(
        self, data: Array, start: ArrayFit | None, checkpoint: Checkpoint
    ) -> Iterator[ArrayFit]:
        shape, padded = data.shape, self._padded(data.shape)
        observed = _resized(~np.isnan(data), padded)
        y = np.where(observed, _resized(data.astype(np.float32), padded), 0)
        del data
        fit, settled = self._adopt(start, padded) if start else self.first_fit(padded), bool(start)
        if start and start.noise is None:
            # Another candidate's prior is no model of these options until it has learnt once.
            fit = self.step(y, observed, fit, checkpoint)
        del start
        older = None
        while True:
            used = fit.state
            fit, settled = self.step(y, observed, fit, checkpoint, settled), True
            # Whoever carries on starts from the prior that was scored, not from its successor.
            yield ArrayFit(_resized(fit.tensor, shape), used, fit.noise)
            # A few iterations leave the tensor lagging behind, so the next start further on.
            newer = fit.tensor
            if older is not None:
                fit = replace(fit, tensor=newer + _MOMENTUM * (newer - older))
            older = newer

    @staticmethod
    def _padded(shape: tuple[int, ...]) -> tuple[int, ...]:
        """An awkward length slows the cosine transform, so very long modes get empty slices."""
        return tuple(fast_length(size) if size > _LONGEST_UNPADDED else size for size in shape)

    def _adopt(self, start: ArrayFit, shape: tuple[int, ...]) -> ArrayFit:
        """Another kriging's fit, in the terms of this one's options."""
        prior: Prior = start.state
        covariances = [
            _as_matrix(old)[:size, :size] if old.ndim == 1 and mode not in self.long else old
            for mode, (old, size) in enumerate(zip(prior.covariances, shape, strict=True))
        ]
        precisions = [
            old[:size] if self.uneven_noise else np.ones(size)
            for old, size in zip(prior.precisions, shape, strict=True)
        ]
        prior = replace(prior, covariances=covariances, precisions=precisions)
        tensor = start.tensor.astype(np.float32, copy=False)
        if tensor.shape != shape:
            # Continued along its slope, as a smooth prior would spread a jump into the data.
            more = [(0, new - old) for old, new in zip(tensor.shape, shape, strict=True)]
            tensor = np.pad(tensor, more, mode="reflect", reflect_type="odd")
        return ArrayFit(tensor, prior)

    def first_fit(self, shape: tuple[int, ...]) -> ArrayFit:
        covariances = []
        for mode, size in enumerate(shape):
            common = 0.0 if mode in self.independent else self.common
            spectrum = first_spectrum(size, common, mode in self.smooth)
            dense = mode not in self.long
            covariances.append(_as_matrix(spectrum) if dense else spectrum)
        noise = max(self.noise or 0.0, _FIRST_NOISE)
        prior = Prior(covariances, 1.0, noise, [np.ones(size) for size in shape], 0.5)
        return ArrayFit(np.zeros(shape, dtype=np.float32), prior)

    def step(
        self,
        y: Array,
        trust: Array | Mask,
        fit: ArrayFit,
        checkpoint: Checkpoint,
        settled: bool = True,
    ) -> ArrayFit:
        """`trust` weighs each cell of `y`, from 0 for a gap to 1."""
        prior: Prior = fit.state
        weights = _single_outer(prior.precisions)
        weights *= trust
        loads = [slice_sums(weights, mode) for mode in range(y.ndim)]
        modes = [self._covariance(mode, prior, load) for mode, load in enumerate(loads)]
        observed, load = float(trust.sum(dtype=np.float64)), float(loads[0].sum())
        signal, amplitude = prior.variance / prior.noise, prior.variance**0.5
        # Each coefficient's signal-to-noise ratio, were the observations spread evenly.
        ratios = _single_outer([mode.gains for mode in modes])
        ratios *= signal * load / y.size
        slack, freedom = _degrees_of_freedom(ratios, observed, prior.slack)
        freedoms = [slice_sums(freedom, mode) for mode in range(y.ndim)]
        del freedom

        weights *= signal
        ratios += 1
        system = System(modes, weights, np.reciprocal(ratios, out=ratios), checkpoint)
        z = system.solve(y, fit.tensor, amplitude, self.effort.times(1 if settled else 2))
        x = system.colour(z)
        x *= amplitude
        squares = np.square(np.subtract(y, x, out=ratios), out=ratios)
        squares *= weights
        del system, weights

        spent = max(float(freedoms[0].sum()), 1e-12)
        noise = self.noise or float(squares.sum(dtype=np.float64)) / (signal * observed * slack)
        noise = max(noise, _NOISE_FLOOR * prior.noise * (1 / slack - 1), _LEAST_NOISE)
        precisions = prior.precisions
        if self.uneven_noise and settled:
            precisions = [
                _slice_precisions(old, slice_sums(squares, k), slice_sums(trust, k), mode, shares)
                for k, (old, mode, shares) in enumerate(
                    zip(precisions, modes, freedoms, strict=True)
                )
            ]

        del ratios, squares

        scale = max(float(np.vdot(z, z)) / spent, 1e-6)
        # A prior that overrules more than the data have to spend would erase real components.
        overruled = sum(mode.aim(p**-0.5) for mode, p in zip(modes, precisions, strict=True))
        strength = min(self.shrinkage, _PULL * spent / max(overruled, 1e-12))
        z /= scale**0.5
        # Plain updates creep. Longer ones are safe while most degrees of freedom are unused.
        overshoot = max(_OVERSHOOT * slack, 1.0)
        covariances, variance = [], prior.variance * scale
        # One mode after another: at once, each would correct the same misfit, and overshoot.
        for number, (mode, shares) in enumerate(zip(modes, freedoms, strict=True)):
            checkpoint()
            learnt = prior.covariances[number]
            if number not in self.independent:
                learnt, rewhiten = mode.learn(z, shares, strength, overshoot)
                z = rewhiten(z) if number + 1 < len(modes) else z
            size = float((learnt.diagonal() if learnt.ndim == 2 else learnt).mean())
            covariances.append(learnt / size)
            variance *= size
        variance = min(max(variance, 1e-12), 1e12)
        return ArrayFit(x, Prior(covariances, variance, noise, precisions, slack), noise)

    def _covariance(self, mode: int, prior: Prior, load: Array) -> Covariance:
        parameters, ordered = prior.covariances[mode], mode in self.smooth
        if parameters.ndim == 1:
            return Stationary(mode, parameters, ordered)
        weights = np.where(load > 0, load, 0.1 * load[load > 0].min())
        return Dense(mode, parameters, weights / load.mean(), ordered)


def long_modes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Those too long for a full covariance: it would cost too much, or have too few fibres."""
    longest = max(_SHORT_MODE, min(LONGEST_COVARIANCE, 2 * sqrt(prod(shape))))
    return tuple(mode for mode, size in enumerate(shape) if size > longest)


def _resized(tensor: Cells, shape: tuple[int, ...]) -> Cells:
    """Cropped, or padded with zeros."""
    if tensor.shape == shape:
        return tensor
    common = tuple(slice(min(sizes)) for sizes in zip(tensor.shape, shape, strict=True))
    resized = np.zeros_like(tensor, shape=shape)
    resized[common] = tensor[common]
    return resized  # type: ignore[return-value]


def _as_matrix(spectrum: Array) -> Array:
    basis = cosines(len(spectrum))
    return (basis * spectrum) @ basis.T


def _single_outer(vectors: Sequence[Array]) -> Array:
    return outer([vector.astype(np.float32) for vector in vectors])


def _degrees_of_freedom(ratios: Array, observed: float, slack: float) -> tuple[float, Array]:
    """The slack, and how far the data determine each coefficient, from 0 to 1.

    Under random sampling the coefficients compete for the observations, so that each sees its
    ratio times the slack, 1 - (degrees of freedom) / observed. Newton's method finds that point.
    """
    for _ in range(12):
        freedom = ratios * slack
        freedom /= 1 + freedom
        spent = float(freedom.sum(dtype=np.float64))
        slope = max(spent - float(np.vdot(freedom, freedom)), 0.0) / slack
        change = (1 - slack - spent / observed) / (1 + slope / observed)
        if abs(change) < 0.005 * slack:
            break
        slack = min(max(slack + change, slack / 4), 1.0)
    return slack, freedom


def _slice_precisions(
    old: Array, squares: Array, counts: Array, mode: Covariance, freedom: Array
) -> Array:
    """Move each slice half way, on a logarithmic scale, to the precision its residuals show."""
    unused = np.maximum(counts - mode.by_slice(freedom), 0.05 * counts)
    squares = squares * unused.sum() / max(squares.sum(), 1e-300)
    new = old * np.sqrt((unused + _EVEN_NOISE_PRIOR) / (squares + _EVEN_NOISE_PRIOR * old))
    new /= np.exp(np.log(new).mean())
    return np.asarray(new.clip(1 / _UNEVENNESS, _UNEVENNESS))
