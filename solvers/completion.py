"""The whole library in one call."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from solvers.axes import Axis, describe
from solvers.cells import Censored, Observations
from solvers.dense import complete_dense
from solvers.monitor import Monitor, ProgressCallback
from solvers.numerics.blocks import rationed
from solvers.prepare.support import as_tensor
from solvers.result import Completion, ListedCompletion
from solvers.route import route
from solvers.settings import Settings


def complete(
    array: ArrayLike,
    settings: Settings | None = None,
    *,
    progress: ProgressCallback | None = None,
    mode_names: Sequence[str] = (),
    axes: Sequence[Axis] = (),
    censored: Censored | None = None,
    threads: Callable[[], int] | None = None,
) -> Completion:
    """Fill the NaN cells of a tensor, and find its ranks and factors.

    `progress` is called at every step, and cancels the run by returning true. `axes` say what the
    modes mean; `mode_names` only names them. `censored` lists gaps that are known to lie within
    limits. The run uses as many threads as BLAS is allowed; `threads` is asked as the run goes on,
    and may lower that. Raises `InputError` for unusable data or settings.
    """
    given = as_tensor(array)
    names = [axis.name for axis in axes] or mode_names
    axes = describe(given.shape, axes, names)
    settings = (settings or Settings()).resolve(given.shape, names).resolve_for(given.shape, axes)
    observed = int(np.count_nonzero(~np.isnan(given)))
    if route(given.shape, observed, settings, axes, censored=bool(censored)) != "dense":
        listed = complete_listed(
            Observations.of(given),
            settings,
            axes=axes,
            censored=censored,
            progress=progress,
            threads=threads,
        )
        return listed.dense(given)
    with rationed(threads):
        monitor = Monitor(progress, settings.time_limit_seconds)
        return complete_dense(given, settings, axes, censored, monitor)[0]


def complete_listed(
    observations: Observations,
    settings: Settings,
    *,
    axes: Sequence[Axis],
    censored: Censored | None = None,
    progress: ProgressCallback | None = None,
    threads: Callable[[], int] | None = None,
) -> ListedCompletion:
    """The same for a job whose route is not dense, in time and memory that follow its cells."""
    shape, count = observations.shape, len(observations.values)
    axes = describe(shape, axes)
    settings = settings.resolve_for(shape, axes)
    if route(shape, count, settings, axes, censored=bool(censored)) == "log":
        from solvers.logs.complete import complete_log

        with rationed(threads):
            return complete_log(observations, settings, axes, censored, progress)
    from solvers.sparse import complete_sparse

    return complete_sparse(
        observations, settings, axes=axes, censored=censored, progress=progress, threads=threads
    )
