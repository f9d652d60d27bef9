"""Which jobs take the sparse path, and which it refuses. No value is read."""

from collections.abc import Sequence
from math import prod

from solvers.axes import Axis
from solvers.errors import InputError
from solvers.settings import MAX_ORDER, MIN_ORDER, Settings

LARGEST_DENSE = 200_000_000
"""In cells."""

# From here on, the dense search takes minutes and gigabytes.
_LARGE_CELLS = 20_000_000
_LARGE_DENSITY = 0.02
# Ratings and the like: two modes too long for the dense search to learn their covariances.
_LONG_MODE = 500
_LONG_CELLS = 1_000_000
_LONG_DENSITY = 0.1
# Every slice has a row in the factors, whether or not it is observed.
_FREE_SLICES = 2_000_000
_SLICES_A_CELL = 10
_MOST_SLICES = 2**31 - 1 - MAX_ORDER


def suits(
    shape: Sequence[int], observed: int, settings: Settings, axes: Sequence[Axis] = ()
) -> bool:
    """Whether `auto` should work from the list of observed cells rather than the dense array."""
    cells = prod(shape)
    if settings.method != "auto" or len(shape) < MIN_ORDER:
        return False
    if cells > LARGEST_DENSE:
        return True
    if _dense_settings(settings) or _conflict(settings) or _too_long(shape, observed):
        return False
    if cells >= _LARGE_CELLS and observed <= _LARGE_DENSITY * cells:
        return True
    # Only the dense search uses the order of times and positions.
    ordered = any(axis.kind == "line" for axis in axes)
    long = sorted(shape)[-2] >= _LONG_MODE and cells >= _LONG_CELLS
    return long and not ordered and observed <= _LONG_DENSITY * cells


def check(
    shape: Sequence[int], observed: int, settings: Settings, axes: Sequence[Axis] = ()
) -> None:
    """Raises `InputError` unless the sparse path can do all that is asked."""
    if not MIN_ORDER <= len(shape) <= MAX_ORDER:
        raise InputError(
            f"the data have {len(shape)} modes: reshape them to {MIN_ORDER} to {MAX_ORDER}"
        )
    if not observed:
        raise InputError("no cell is observed: there is nothing to complete from")
    dense = f"needs the dense array, here of {prod(shape):,} cells"
    if settings.method != "auto":
        raise InputError(f"method '{settings.method}' {dense}: use method 'auto'")
    if names := _dense_settings(settings):
        raise InputError(
            f"'{names[0]}' {dense}: remove {', '.join(map(repr, names))}, "
            f"or complete a part of at most {LARGEST_DENSE:,} cells"
        )
    if _too_long(shape, observed):
        mode = list(shape).index(max(shape))
        raise InputError(
            f"mode {repr(axes[mode].name) if axes else mode} has {shape[mode]:,} positions for "
            f"{observed:,} observed cells: number only the positions that occur, from 0, "
            "or upload a table that has them as labels"
        )
    if conflict := _conflict(settings):
        raise InputError(conflict)


def _conflict(settings: Settings) -> str | None:
    """Only variables that are scaled apart can have bounds of their own."""
    if not isinstance(settings.bounds, dict) or not settings.bounds:
        return None
    if settings.counting:
        return f"in a sparse tensor, loss '{settings.loss}' has one unit: give 'bounds' as one pair"
    if settings.standardize is False:
        return "in a sparse tensor, 'bounds' by variable need scaling: remove 'standardize'"
    return None


def _too_long(shape: Sequence[int], observed: int) -> bool:
    return max(shape) > max(_FREE_SLICES, _SLICES_A_CELL * observed) or sum(shape) > _MOST_SLICES


def _dense_settings(settings: Settings) -> list[str]:
    cycles = settings.periods.values() if isinstance(settings.periods, dict) else [settings.periods]
    given = {
        "lambda": settings.lambda_ is not None,
        "gamma": settings.gamma is not None,
        "smooth": bool(settings.smooth),
        "periods": any(cycles),
        "angles": bool(settings.angles),
        "fill": settings.fill != "all",
        "max_gap": settings.max_gap is not None,
        "split_half": settings.split_half is not None,
        "scatter": settings.scatter is not None,
    }
    return [name for name, asked in given.items() if asked]
