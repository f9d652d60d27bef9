"""Clocks and searches shared by the speed measurements."""

import math
import time
from collections.abc import Callable

from solvers import Completion, Settings, complete
from solvers.algebra import Array

_ENOUGH_SECONDS = 0.5
_MOST_REPEATS = 15


def best_seconds(run: Callable[[], object]) -> float:
    """The shortest of the runs that fit in a moment; a slow one is run once."""
    times: list[float] = []
    while sum(times) < _ENOUGH_SECONDS and len(times) < _MOST_REPEATS:
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)


def fewest_iterations(error: Callable[[int], float], target: float, most: int = 2000) -> int | None:
    """The count, to within 4%, at which a run's error first passes under the target."""
    failing, passing = 0, None
    count, last = 16, (0, 1.0)
    while passing is None or passing - failing > max(1, passing // 25):
        reached = error(count)
        if reached < target:
            passing = count
        elif count >= most:
            return None
        else:
            failing = count
        # Errors fall about geometrically, which places the next trial better than halving does.
        rate = math.log(last[1] / max(reached, 1e-16)) / (count - last[0])
        guess = count + math.log(max(reached, 1e-16) / target) / rate if rate > 0 else 2 * count
        last = (count, max(reached, 1e-16))
        ceiling = min(3 * count, most) if passing is None else passing - 1
        count = max(min(math.ceil(guess), ceiling), failing + max(1, failing // 25))
    return passing


def ours(data: Array, **settings: object) -> Completion:
    """The whole library call, with its certificate and Tucker form, but no PARAFAC."""
    defaults = {"method": "constraint", "parafac_components": 0}
    return complete(data, Settings.model_validate(defaults | settings))


def name(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
