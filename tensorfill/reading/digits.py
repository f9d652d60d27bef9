"""How many digits a fill gets in a text file."""

import numpy as np
from numpy.typing import NDArray

from tensorfill.reading.cells import Values

_SAMPLE = 1000
_DOUBLE_DIGITS = 15


def decimals_beside(observed: Values) -> int:
    """One more than the observed values have, and enough for a hundredth of their range.

    Rounding then adds nothing to the error that the data could show.
    """
    values = observed[:: len(observed) // _SAMPLE + 1]
    values = values[np.isfinite(values)]
    if not len(values):
        return 4
    spelled = (
        np.format_float_positional(value, _DOUBLE_DIGITS - 1, True, False) for value in values
    )
    decimals = 1 + max(len(text.partition(".")[2]) for text in spelled)
    half_range = values.max() / 2 - values.min() / 2
    return max(decimals, int(np.ceil(-np.log10(half_range / 50)))) if half_range / 50 else decimals


def rounded(
    fills: Values,
    decimals: int | NDArray[np.int64],
    low: Values | float = -np.inf,
    high: Values | float = np.inf,
) -> Values:
    """A small fill keeps two significant digits, and one within limits stays strictly within."""
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.abs(fills)))
        # So far below the last digit, a value is the residue of arithmetic.
        small = (-exponent >= decimals) & (-exponent < decimals + 7)
        places = np.where(small, 1 - exponent, decimals)
        scale = 10.0**places
        steps = np.rint(fills * scale)
        steps = np.where(
            (steps / scale >= high) & (fills <= high), np.rint(high * scale) - 1, steps
        )
        steps = np.where((steps / scale <= low) & (fills >= low), np.rint(low * scale) + 1, steps)
        exact = (places > 22) | (places + exponent >= _DOUBLE_DIGITS)
        return np.where(exact, fills, steps / scale + 0.0)
