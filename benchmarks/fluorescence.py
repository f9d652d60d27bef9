"""Generated excitation-emission matrices whose components are known."""

from dataclasses import dataclass

import numpy as np

from solvers import Axis
from solvers.algebra import Array
from solvers.factors.parafac.diagnostics import agreement


@dataclass(frozen=True)
class Fluorescence:
    data: Array
    """Samples x emission x excitation, with noise and scatter."""
    clean: Array
    factors: list[Array]
    axes: list[Axis]
    bad: list[int]
    """A sample with a fluorophore of its own, and one with five times the noise."""

    def congruence(self, factors: list[Array]) -> float:
        """The least over components and modes, leaving out the bad samples' scores."""
        true, found = (
            [np.delete(model[0], self.bad, axis=0).T, model[1].T, model[2].T]
            for model in (self.factors, factors)
        )
        return agreement(true, found)


def wavelength_axes(emission: Array, excitation: Array) -> list[Axis]:
    named = {"emission": emission, "excitation": excitation}
    return [Axis("sample"), *(Axis.of_numbers(name, nm.tolist(), nm) for name, nm in named.items())]


def fluorescence(
    components: int,
    seed: int,
    *,
    samples: int = 40,
    noise: float = 0.03,
    step: float = 4,
    rayleigh: float = 5,
    raman: float = 0.15,
    bad: bool = True,
) -> Fluorescence:
    """Broad, overlapping peaks in correlated amounts. `step` is the emission's, in nm.

    Noise is relative to the fluorescence's root mean square, and scatter to its mean peak.
    """
    rng = np.random.default_rng(seed)
    emission, excitation = np.arange(280, 581, step), np.arange(240, 421, 1.5 * step)
    places = (np.arange(components) + rng.uniform(0.3, 0.7, components)) / components
    absorbs, glows = 265 + 110 * places, 335 + 150 * places + rng.uniform(-5, 5, components)
    glowing = _peak(emission[:, None] - glows, rng.uniform(20, 32, components))
    absorbing = _peak(excitation[:, None] - absorbs, rng.uniform(14, 24, components))
    absorbing += rng.uniform(0, 0.8, components) * _peak(excitation[:, None] - 245, 14)
    amounts = rng.lognormal(0, 0.5, (samples, components)) * rng.lognormal(0, 0.3, (samples, 1))
    amounts *= rng.uniform(0.4, 1, components)
    shift = emission[:, None] - excitation
    clean = np.einsum("sr,mr,xr->smx", amounts, glowing, absorbing) * (shift >= 0)

    top, deviation = clean.mean(axis=0).max(), noise * np.sqrt(np.mean(clean**2))
    water = emission[:, None] - 1 / (1 / excitation - 3400e-7)
    ridges = rayleigh * (_peak(shift, 3.5) + 0.3 * _peak(shift - excitation, 4.5))
    scatter = ridges * rng.uniform(0.5, 1.5, (samples, 1, 1)) + raman * _peak(water, 4)
    data = clean + top * scatter + deviation * rng.standard_normal(clean.shape)
    spoilt = rng.choice(samples, 2, replace=False).tolist() if bad else []
    if spoilt:
        data[spoilt[0]] += (
            0.5 * top * np.outer(_peak(emission - 520, 15), _peak(excitation - 330, 15))
        )
        data[spoilt[1]] += 5 * deviation * rng.standard_normal(shift.shape)
    axes = wavelength_axes(emission, excitation)
    return Fluorescence(data, clean, [amounts, glowing, absorbing], axes, spoilt)


def _peak(offsets: Array, deviation: float | Array) -> Array:
    return np.asarray(np.exp(-0.5 * (offsets / deviation) ** 2))
