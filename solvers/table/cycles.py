"""Finds the lengths of cycles in series that come without a calendar, or keep another one."""

import numpy as np

from solvers.algebra import Array
from solvers.table.layout import Timeline, column_means, column_sizes, interpolate

_LEAST_CYCLES = 3
_MOST_PERIODS = 3
_PADDING = 8
_MOST_SERIES = 16
_MOST_ROWS = 40_000
# Noise makes a peak this far above its surroundings about once in e^14 frequencies.
_CLEAR_PEAK = 14.0
_LONGEST_MULTIPLE = 7


def find_periods(table: Array, timeline: Timeline, known: list[float]) -> list[float]:
    """Further periods, in the positions' units: peaks that are no harmonics of known ones."""
    power, excess = _spectrum(table, timeline)
    if not len(power):
        return []
    steps = 2 * (len(power) - 1) / _PADDING
    frequencies = np.arange(len(power)) / _PADDING / steps
    periods = [period / timeline.step for period in known]
    eligible = (excess > _CLEAR_PEAK) & (frequencies * steps >= _LEAST_CYCLES)
    while len(periods) < len(known) + _MOST_PERIODS:
        # The harmonics of a very long period would cover every frequency.
        for period in (period for period in periods if period * _LEAST_CYCLES < 1.5 * steps):
            harmonic = frequencies * period
            near = np.abs(harmonic - harmonic.round()) / period * steps < 2
            eligible &= ~near | (harmonic < 0.5)
        if not eligible.any():
            break
        peak = int(np.argmax(power * eligible))
        eligible[max(peak - 3 * _PADDING, 0) : peak + 3 * _PADDING] = False
        if power[peak] < power[max(peak - 2 * _PADDING, 0) : peak + 2 * _PADDING].max():
            continue
        periods.append(_period(1 / frequencies[peak], periods, steps))
    return [period * timeline.step for period in periods[len(known) :]]


def _period(found: float, earlier: list[float], steps: float) -> float:
    """A multiple of an earlier period that has this one as a harmonic, or else a round number."""
    for multiple in range(2, _LONGEST_MULTIPLE + 1):
        for period in (multiple * period for period in earlier):
            drift = abs(period / found - round(period / found)) * steps / period
            if drift < 0.3 and found < 1.1 * period and period * _LEAST_CYCLES <= steps:
                return period
    return round(found) if abs(steps / found - steps / round(found)) < 0.2 else found


def _spectrum(table: Array, timeline: Timeline) -> tuple[Array, Array]:
    """The series' mean power at each frequency, and how far that stands above its surroundings."""
    table = table[:: len(table) // _MOST_SERIES + 1, -_MOST_ROWS:]
    table = table[:, :, :: len(table) * table.shape[2] // (2 * _MOST_SERIES) + 1]
    places = timeline.take(slice(-_MOST_ROWS, None)).places
    steps = int(places[-1] + 1.5)
    if not 8 * _LEAST_CYCLES <= steps <= 4 * len(places):
        return np.empty(0), np.empty(0)
    table = table - column_means(table)
    filled = np.where(np.isnan(table), interpolate(table, places), table) / column_sizes(table)
    rows = np.nan_to_num(np.moveaxis(filled, 1, 2).reshape(-1, len(places)))
    even = np.array([np.interp(np.arange(steps), places + places[0], row) for row in rows])
    taper = np.sin(np.linspace(0, np.pi, steps + 2)[1:-1])
    powers = (
        np.abs(np.fft.rfft((even - even.mean(axis=1, keepdims=True)) * taper, _PADDING * steps))
        ** 2
    )
    edges = np.unique(np.geomspace(1, powers.shape[1] - 1, 24).astype(int))
    windows = [
        (max(min(e * 2 // 3, e - 8 * _PADDING), 1), max(e * 3 // 2, e + 8 * _PADDING))
        for e in edges
    ]
    medians = np.array([np.median(powers[:, low:high:_PADDING], axis=1) for low, high in windows])
    every = np.log(np.maximum(np.arange(powers.shape[1]), 1))
    background = np.exp([np.interp(every, np.log(edges), np.log(m + 1e-9)) for m in medians.T])
    # One series with a cycle is enough, but among many each needs a clearer peak.
    excess = (powers / background).max(axis=0) * np.log(2) - np.log(len(rows))
    return powers.mean(axis=0), excess
