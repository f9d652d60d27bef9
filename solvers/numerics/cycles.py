"""Finds the lengths of cycles in series that come without a calendar, or keep another one."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers.algebra import Array
from solvers.numerics.tables import column_sizes, interpolate, phase_means, series_means
from solvers.numerics.timeline import Timeline

_LEAST_CYCLES = 3
_MOST_PERIODS = 3
_PADDING = 8
_MOST_SERIES = 16
_MOST_ROWS = 40_000
# Noise makes a peak this far above its surroundings about once in e^14 frequencies.
_CLEAR_PEAK = 14.0
_LEAST_SHARE = 0.02
# With fewer cycles, a peak cannot be told from the swell of a slow process.
_LEAST_FOUND_CYCLES = 5.5
_LONGEST_MULTIPLE = 7


def find_periods(table: Array, timeline: Timeline, known: list[float]) -> list[float]:
    """Further periods, in the positions' units: one by one, the highest peak that is left."""
    table = table[:: len(table) // _MOST_SERIES + 1, -_MOST_ROWS:]
    table = table[:, :, :: len(table) * table.shape[2] // (2 * _MOST_SERIES) + 1]
    timeline = timeline.take(slice(-_MOST_ROWS, None))
    steps = int(timeline.places[-1] + 1.5)
    if not 8 * _LEAST_CYCLES <= steps <= 4 * len(timeline.positions):
        return []
    table = table - series_means(table)
    table /= column_sizes(table)
    periods: list[float] = []
    while len(periods) < len(known) + _MOST_PERIODS:
        if len(periods) < len(known):
            periods.append(known[len(periods)] / timeline.step)
        elif found := _highest_peak(table, timeline, steps, periods):
            periods.append(_period(found, periods, steps))
        else:
            break
        # Gaps would scatter this cycle's power into false peaks beside it.
        if periods[-1] * _LEAST_CYCLES < 1.5 * steps:
            table = table - phase_means(table, timeline, periods[-1] * timeline.step)
    return [period * timeline.step for period in periods[len(known) :]]


def _highest_peak(
    table: Array, timeline: Timeline, steps: int, periods: list[float]
) -> float | None:
    """The period of the strongest clear peak that is no harmonic of these."""
    power, excess = _spectrum(table, timeline, steps)
    cycles = np.arange(len(power)) / _PADDING
    eligible = (excess > _CLEAR_PEAK) & (cycles >= _LEAST_FOUND_CYCLES)
    eligible &= power == sliding_window_view(np.pad(power, 2 * _PADDING), 4 * _PADDING + 1).max(
        axis=1
    )
    # The harmonics of a very long period would cover every frequency.
    for period in (period for period in periods if period * _LEAST_CYCLES < 1.5 * steps):
        harmonic = cycles * period / steps
        eligible &= (np.abs(harmonic - harmonic.round()) * steps / period >= 2) | (harmonic < 0.5)
    return float(steps / cycles[np.argmax(power * eligible)]) if eligible.any() else None


def _period(found: float, earlier: list[float], steps: float) -> float:
    """A multiple of an earlier period that has this one as a harmonic, or else a round number."""
    for multiple in range(2, _LONGEST_MULTIPLE + 1):
        for period in (multiple * period for period in earlier):
            drift = abs(period / found - round(period / found)) * steps / period
            if drift < 0.3 and found < 1.1 * period and period * _LEAST_CYCLES <= steps:
                return period
    return round(found) if abs(steps / found - steps / round(found)) < 0.2 else found


def _spectrum(table: Array, timeline: Timeline, steps: int) -> tuple[Array, Array]:
    """The series' mean power at each frequency, and how far that stands above its surroundings."""
    places = timeline.places
    filled = np.where(np.isnan(table), interpolate(table, timeline), table)
    rows = np.nan_to_num(np.moveaxis(filled, 1, 2).reshape(-1, len(places)))
    even = np.array([np.interp(np.arange(steps), places, row) for row in rows])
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
    # In a long series even a trifle is significant.
    notable = 2 * _PADDING * powers > _LEAST_SHARE * powers.sum(axis=1, keepdims=True)
    excess = (notable * powers / background).max(axis=0) * np.log(2) - np.log(len(rows))
    return powers.mean(axis=0), excess
