"""The one place that decides how a job is solved. No value is read."""

from collections.abc import Sequence
from math import prod
from typing import Literal

from solvers.axes import Axis
from solvers.logs.memory import memory_bytes
from solvers.prepare.log_form import LogForm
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
    room: int | None = None,
) -> Route:
    """`settings` must be resolved. `censored` says whether any cell is given as a limit.

    A log that needs more bytes than there is `room` for may still do as a sparse tensor.
    """
    if settings.method != "auto":
        return "dense"
    # The sparse models make no use of limits such as `<0.5`.
    sparse = prod(shape) > largest_dense or (
        not censored and suits(shape, observed, settings, axes)
    )
    too_large = room is not None and memory_bytes(shape, observed) > room
    if LogForm.of(shape, observed, settings, axes) and not (sparse and too_large):
        return "log"
    return "sparse" if sparse else "dense"
