"""The one place that decides how a job is solved. No value is read."""

from collections.abc import Sequence
from math import prod
from typing import Literal

from solvers.axes import Axis
from solvers.logs.form import LogForm
from solvers.settings import Settings
from solvers.sparse.admission import LARGEST_DENSE, suits

Route = Literal["dense", "log", "sparse"]
"""With the whole array; with the rows of members on their own clocks; or with a list of cells."""


def route(
    shape: Sequence[int],
    observed: int,
    settings: Settings,
    axes: Sequence[Axis],
    *,
    censored: bool,
    largest_dense: int = LARGEST_DENSE,
) -> Route:
    """`settings` must be resolved. `censored` says whether any cell is given as a limit."""
    if settings.method != "auto":
        return "dense"
    if LogForm.of(shape, observed, settings, axes):
        return "log"
    if prod(shape) > largest_dense:
        return "sparse"
    # The sparse models make no use of limits such as `<0.5`.
    return "sparse" if not censored and suits(shape, observed, settings, axes) else "dense"
