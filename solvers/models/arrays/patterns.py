"""Fills new slices of any tensor, from how the slices of the stored completion vary."""

from math import prod

import numpy as np

from solvers.algebra import Array, mode_product, unfold
from solvers.numerics.linear import conjugate_gradients
from solvers.numerics.tables import interpolate
from solvers.numerics.timeline import Timeline

_MOST_SLICES = 400
_MOST_COMPONENTS = 80
_LONGEST_COVARIANCE = 1000
_ITERATIONS = 40
_NUGGET = 0.02


class SliceModel:
    """New slices are like the old: a mix of their main patterns, and a rest that is kriged."""

    USUAL = "patterns, then kriging"
    """The fill that is most often the best."""

    def __init__(self, slices: Array, ordered: bool) -> None:
        """`slices` run along the first mode, and are of about unit size."""
        step = len(slices) // _MOST_SLICES + 1
        sample = slices[::step].astype(np.float64)
        self._mean, self._last = sample.mean(axis=0), slices[-1].astype(np.float64)
        rows = (sample - self._mean).reshape(len(sample), -1)
        self.spread = np.sqrt(np.mean(rows**2, axis=0) + 0.1 * np.mean(rows**2) + 1e-12).reshape(
            self._mean.shape
        )
        left = np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :_MOST_COMPONENTS]
        # A new slice may also be a multiple of the mean, which few old ones cannot show.
        self._patterns = np.vstack([left.T @ rows, self._mean.ravel()]) / np.sqrt(len(rows))
        varying = sample - self._mean if len(sample) > 2 else sample
        self._covariances = {
            mode: _correlation(unfold(varying, mode))
            for mode in range(1, slices.ndim)
            if slices.shape[mode] <= _LONGEST_COVARIANCE
        }
        recent = slices[-_MOST_SLICES:].reshape(-1, prod(slices.shape[1:])) - self._mean.ravel()
        likeness = np.vdot(recent[1:], recent[:-1]) / max(np.vdot(recent, recent), 1e-300)
        self._persistence = float(np.clip(likeness, 0, 1)) if ordered else 0.0

    def predict(self, data: Array, timeline: Timeline | None) -> dict[str, Array]:
        """Several fills, to be blended. `timeline` begins with the last stored slice."""
        mixed = self._mix(data - self._mean) + self._mean
        fills = {
            "patterns": mixed,
            self.USUAL: mixed + self._krige(data - mixed),
            "kriging": self._mean + self._krige(data - self._mean),
        }
        if timeline is None:
            return fills
        rests = np.concatenate([np.zeros_like(data[:1]), data - mixed])
        between = interpolate(rests.reshape(1, len(rests), -1), timeline)[0, 1:]
        fills["patterns, then interpolation"] = mixed + np.nan_to_num(between.reshape(data.shape))
        return {name: self._carry_over(fill, data, timeline) for name, fill in fills.items()}

    def _mix(self, centred: Array) -> Array:
        """Ridge regression of each slice on the patterns, with the noise that it leaves."""
        mixed = np.zeros((len(centred), self._patterns.shape[1]))
        for row, values in zip(mixed, centred.reshape(len(centred), -1), strict=True):
            seen = ~np.isnan(values)
            if not seen.any():
                continue
            design, target = self._patterns[:, seen], values[seen]
            gains, vectors = np.linalg.eigh(design @ design.T)
            gains, moments = gains.clip(min=0), vectors.T @ (design @ target)
            noise = 0.1 * float(np.mean(target**2)) + 1e-14
            for _ in range(8):
                scores = vectors @ (moments / (gains + noise))
                unused = max(len(target) - np.sum(gains / (gains + noise)), 0.5)
                noise = float(np.sum(np.square(target - scores @ design))) / unused + 1e-14
            row[:] = scores @ self._patterns
        return mixed.reshape(centred.shape)

    def _krige(self, rest: Array) -> Array:
        observed = ~np.isnan(rest)

        def spread_out(weights: Array) -> Array:
            for mode, covariance in self._covariances.items():
                weights = mode_product(weights, covariance, mode)
            return weights

        def apply(weights: Array) -> Array:
            return observed * spread_out(weights) + _NUGGET * weights

        return spread_out(
            conjugate_gradients(apply, np.nan_to_num(rest), np.copy, _ITERATIONS, 1e-3)
        )

    def _carry_over(self, fill: Array, data: Array, timeline: Timeline) -> Array:
        """An empty slice follows its neighbours, as a Markov process does."""
        known = np.flatnonzero(np.append(True, ~np.isnan(data).reshape(len(data), -1).all(axis=1)))
        offsets, places = np.concatenate([self._last[None], fill]) - self._mean, timeline.places
        kept = min(self._persistence, 0.999)
        for empty in np.setdiff1d(np.arange(len(offsets)), known):
            following = np.searchsorted(known, empty)
            before, after = known[following - 1], known[min(following, len(known) - 1)]
            a = kept ** (places[empty] - places[before])
            b = kept ** (places[after] - places[empty]) if after > empty else 0.0
            offsets[empty] = (
                a * (1 - b * b) * offsets[before] + b * (1 - a * a) * offsets[after]
            ) / (1 - (a * b) ** 2)
        return np.asarray(offsets[1:] + self._mean)


def _correlation(fibres: Array) -> Array:
    """Their covariance, of mean variance 1."""
    covariance = fibres @ fibres.T
    return covariance / (covariance.diagonal().mean() or 1.0)
