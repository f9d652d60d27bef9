"""Rayleigh and Raman scatter in fluorescence data: finding the ridges, and cutting them out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from solvers.algebra import Array, Mask
from solvers.axes import Axis
from solvers.errors import InputError
from solvers.labels.wavelengths import Wavelengths, find_wavelengths, require_wavelengths
from solvers.records import Notice
from solvers.settings import Settings

BANDS = ("rayleigh", "second_rayleigh", "raman", "second_raman")
"""In the order of the setting's half-widths."""

_WATER_SHIFT = 3400e-7
"""The O-H stretch, in waves a nanometre."""
_USUAL_HALF_WIDTH = 10.0
"""For Rayleigh scatter that shows no ridge: a subtracted blank still leaves its noise there."""
_WINDOW_NM = 32
_BROAD_NM = 9
_MIN_SPECTRA = 3
_LEFT_OVER = 0.003
"""The scatter that may remain at a band's edge, as a share of strong fluorescence."""
_DEVIATIONS_NM = np.repeat(np.geomspace(1, 12, 24), 9)
_SHIFTS_NM = np.tile(np.linspace(-4, 4, 9), 24)
"""With the deviations, the peaks that are tried: monochromators may disagree by a few nm."""


@dataclass(frozen=True)
class Cut:
    """Data without their scatter."""

    data: Array
    """With gaps in the bands, and 0 where the emission is shorter than the excitation."""
    removed: Mask | None = None
    """The cells of both kinds, in the data's shape. Whatever was measured there is not kept."""
    dark: Mask | None = None
    """Of those, the cells that are 0."""
    half_widths: dict[str, float] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


def cut_scatter(data: Array, axes: Sequence[Axis], settings: Settings) -> Cut:
    """Obey `scatter`. Without it the data stay as they are, and a ridge gets a warning."""
    if settings.scatter is None:
        return Cut(data, warnings=_offer(data, axes))
    light = require_wavelengths(axes)
    given = () if settings.scatter == "auto" else settings.scatter
    landscape = _mean_landscape(data, light)
    widths: dict[str, float] = {}
    bands = np.zeros(landscape.shape, dtype=bool)
    for number, (band, offsets) in enumerate(_offsets(light).items()):
        width = given[number] if number < len(given) else _half_width(landscape, offsets)
        if width is None and "rayleigh" in band:
            width = widths.get("rayleigh", _USUAL_HALF_WIDTH)
        if width and (inside := np.abs(offsets) <= width).any():
            widths[band] = width
            bands |= inside
            landscape[inside] = np.nan
    dark = (light.emission[:, None] < light.excitation) & ~bands
    dark, removed = (_spread(mask, light, data.shape) for mask in (dark, dark | bands))
    kept = np.where(removed, np.nan, data)
    if np.isnan(kept).all():
        raise InputError(
            "'scatter' leaves no observed cell: give narrower bands, and check that "
            f"{axes[light.modes[0]].name!r} is the emission"
        )
    # A sample that was never measured must not come back as one that does not fluoresce.
    dark = dark & ~np.isnan(kept).all(axis=light.modes, keepdims=True)
    kept[dark] = 0
    return Cut(kept, removed, dark, widths)


def _offer(data: Array, axes: Sequence[Axis]) -> list[Notice]:
    light = find_wavelengths(axes)
    if light is None:
        return []
    landscape = _mean_landscape(data, light)
    if not any(_half_width(landscape, offsets) for offsets in _offsets(light).values()):
        return []
    emission, excitation = (axes[mode].name for mode in light.modes)
    message = (
        f"These look like fluorescence data, with a ridge of scatter where {emission!r} follows "
        f"{excitation!r}. It distorts PARAFAC's components: set 'scatter' to 'auto' to cut it out."
    )
    return [Notice(code="scatter_suspected", message=message)]


def _offsets(light: Wavelengths) -> dict[str, Array]:
    """For each band, how far every emission lies from its centre at every excitation."""
    raman = 1 / (1 / light.excitation - _WATER_SHIFT)
    centres = (light.excitation, 2 * light.excitation, raman, 2 * raman)
    return {band: light.emission[:, None] - at for band, at in zip(BANDS, centres, strict=True)}


def _mean_landscape(data: Array, light: Wavelengths) -> Array:
    """Emission by excitation, over all samples, with a peak of 1."""
    stack = np.moveaxis(data, light.modes, (-2, -1))
    samples, observed = tuple(range(data.ndim - 2)), ~np.isnan(stack)
    with np.errstate(invalid="ignore"):
        mean: Array = stack.sum(axis=samples, where=observed) / observed.sum(axis=samples)
    return mean / (np.nanmax(np.abs(mean)) or 1.0)


def _spread(mask: Mask, light: Wavelengths, shape: tuple[int, ...]) -> Mask:
    stacked = mask.reshape(mask.shape + (1,) * (len(shape) - 2))
    return np.broadcast_to(np.moveaxis(stacked, (0, 1), light.modes), shape)


def _half_width(landscape: Array, offsets: Array) -> float | None:
    """How far a ridge reaches before it is negligible, or None if there is no ridge.

    Fluorescence bulges at some excitations, and scatter at all of them. A weak ridge shows only
    where there is least fluorescence, and a broad one may be fluorescence; either counts only if it
    is the main feature there.
    """
    spectra = zip(landscape.T, offsets.T, strict=True)
    peaks = [peak for pair in spectra if (peak := _Peaks.fit(*pair))]
    if len(peaks) < _MIN_SPECTRA:
        return None
    away = np.abs(landscape[np.abs(offsets) > _WINDOW_NM / 2])
    negligible = _LEFT_OVER * np.nanquantile(np.append(away, 0), 0.95) + 1e-9
    peaks.sort(key=lambda peak: peak.background)
    darkest = peaks[: max(_MIN_SPECTRA, len(peaks) // 6)]
    for chosen in (peaks, darkest):
        best = np.sum([np.log(peak.misfits) for peak in chosen], axis=0).argmin()
        heights = np.array([peak.heights[best] for peak in chosen])
        prominence = 0 if chosen is peaks and _DEVIATIONS_NM[best] < _BROAD_NM else 0.5
        high = heights > [prominence * peak.background for peak in chosen]
        clear = np.median(heights / [peak.errors[best] for peak in chosen]) > 5
        if high.mean() >= 0.8 and clear and np.median(heights) > negligible:
            reach = np.clip(np.sqrt(2 * np.log(heights.max() / negligible)), 2.5, 4.5)
            return float(np.ceil(abs(_SHIFTS_NM[best]) + reach * _DEVIATIONS_NM[best]))
    return None


@dataclass(frozen=True)
class _Peaks:
    """One emission spectrum near a band, as a cubic plus a Gaussian of each width and place."""

    heights: Array
    errors: Array
    """The heights' standard errors."""
    misfits: Array
    background: float

    @classmethod
    def fit(cls, spectrum: Array, offsets: Array) -> Self | None:
        near = (np.abs(offsets) <= _WINDOW_NM) & np.isfinite(spectrum)
        values, at = spectrum[near], offsets[near]
        if len(at) < 5 or np.abs(at).min() > _USUAL_HALF_WIDTH / 2:
            return None
        background = float(np.abs(values[[at.argmin(), at.argmax()]]).max())
        terms = min(4, len(at) // 2)
        smooth = np.linalg.qr(np.vander(at / _WINDOW_NM, terms)).Q
        peaks = np.exp(-0.5 * ((at - _SHIFTS_NM[:, None]) / _DEVIATIONS_NM[:, None]) ** 2)
        peaks -= peaks @ smooth @ smooth.T
        values = values - smooth @ (smooth.T @ values)
        # A peak that falls between the wavelengths, or looks like the cubic, has no height.
        squares = np.vecdot(peaks, peaks) + 1e-4
        heights = peaks @ values / squares
        left = np.maximum(values @ values - heights**2 * squares, 1e-14)
        misfits = left / (len(at) - terms - 1)
        return cls(heights, np.sqrt(misfits / squares), misfits, background)
