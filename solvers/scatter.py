"""Rayleigh and Raman scatter in fluorescence data: finding the ridges, and cutting them out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.algebra import Array, Mask
from solvers.axes import Axis
from solvers.errors import InputError
from solvers.records import Notice
from solvers.settings import Settings
from solvers.wavelengths import Wavelengths, find_wavelengths, require_wavelengths

BANDS = ("rayleigh", "second_rayleigh", "raman", "second_raman")
"""In the order of the setting's half-widths."""

_WATER_SHIFT = 3400e-7
"""The O-H stretch, in waves a nanometre."""
_USUAL_HALF_WIDTH = 10.0
"""For Rayleigh scatter that shows no ridge: a subtracted blank still leaves its noise there."""
_WINDOW_NM = 32
_DEVIATIONS_NM = np.geomspace(1, 12, 16)
_SHIFTS_NM = np.linspace(-4, 4, 9)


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
    """How far a ridge reaches before it is lost in the noise, or None if there is no ridge.

    Around the band, each emission spectrum is taken for a cubic plus a Gaussian peak, whose width
    and place are common to all. Fluorescence bulges at some excitations; scatter does at all.
    """
    deviations, shifts = (grid.ravel() for grid in np.meshgrid(_DEVIATIONS_NM, _SHIFTS_NM))
    heights, errors, misfits = [], [], []
    for spectrum, offset in zip(landscape.T, offsets.T, strict=True):
        near = (np.abs(offset) <= _WINDOW_NM) & np.isfinite(spectrum)
        values, at = spectrum[near], offset[near]
        if len(at) < 5 or np.abs(at).min() > _USUAL_HALF_WIDTH / 2:
            continue
        terms = min(4, len(at) // 2)
        smooth = np.linalg.qr(np.vander(at / _WINDOW_NM, terms)).Q
        peaks = np.exp(-0.5 * ((at - shifts[:, None]) / deviations[:, None]) ** 2)
        peaks -= peaks @ smooth @ smooth.T
        values = values - smooth @ (smooth.T @ values)
        squares = np.vecdot(peaks, peaks) + 1e-4
        height = peaks @ values / squares
        misfit = np.maximum(values @ values - height**2 * squares, 0) / (len(at) - terms - 1)
        heights.append(height)
        misfits.append(misfit + 1e-14)
        errors.append(np.sqrt(misfits[-1] / squares))
    if len(heights) < 3:
        return None
    best = np.log(misfits).sum(axis=0).argmin()
    height, error = np.array(heights)[:, best], np.array(errors)[:, best]
    if np.median(height / error) < 3 or np.mean(height > 0) < 0.8:
        return None
    contrast = height.max() / np.sqrt(np.median(np.array(misfits)[:, best]))
    reach = np.clip(np.sqrt(2 * np.log(max(contrast, 1))), 2.5, 4)
    return float(np.ceil(abs(shifts[best]) + reach * deviations[best]))
