"""Finds gross outliers, so that the other models can do without them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from solvers.algebra import Array, Mask
from solvers.models.arrays.kriging import Kriging, Prior
from solvers.monitor import Interrupted, Monitor, Reporter
from solvers.numerics.blocks import one_thread
from solvers.numerics.slices import outer
from solvers.prepare.profile import Profile
from solvers.prepare.scaling import Scaling
from solvers.search.propose import Proposals
from solvers.settings import Settings
from solvers.validate.holdout import Holdout
from solvers.validate.outliers import DEVIATIONS, deviation, least_gross_error, suspect_cells

_MOST_STEPS = 60
_LEAST_STEPS = 8
# A cell this many deviations from the fit has a quarter of the usual weight.
_DOUBT = 3.5


def find_suspects(data: Array, settings: Settings, profile: Profile, reporter: Reporter) -> Mask:
    """The observed cells that look like gross errors."""
    reporter.stage = "screening"
    proposals = Proposals(data, settings, profile, Holdout(data, settings.seed).kinds)
    if settings.lambda_ is None:
        model = proposals.sharp().model
        assert isinstance(model, Kriging)
        model = replace(model, smooth=profile.ordered)
        return _screen(data, model, proposals.linear, proposals.budget, reporter)
    from solvers.convex import solve_convex  # Slow to import, and seldom needed.

    even = proposals.linear.focus(data).forward(data)
    with one_thread():
        fitted = solve_convex(even, settings, Monitor(lambda _: reporter.must_stop())).fitted
    suspects = np.zeros(data.shape, dtype=bool)
    suspects[tuple(suspect_cells(even, fitted).indices.T)] = True
    return suspects


def _screen(data: Array, model: Kriging, view: Scaling, budget: float, reporter: Reporter) -> Mask:
    """The observed cells that kriging disowns, when it weighs each by how well the rest predict it.

    This is iteratively reweighted least squares. Its loss, like the absolute one, bounds a cell's
    pull; it also lets the pull fade with distance, so that the outliers leave no bias behind.
    """
    observed = ~np.isnan(data)
    y = np.nan_to_num(_robust_units(data, view.standardized)).astype(np.float32)
    floor = least_gross_error(y[observed]) / DEVIATIONS
    # At first nothing is known, so only a cell far out among all the values is doubted.
    distances = np.abs(y - np.median(y[observed])) / max(3 * deviation(y[observed]), floor, 1e-6)
    model = replace(model, uneven_noise=True)
    fit = model.first_fit(data.shape)
    steps = min(max(int(budget / model.step_cost(data.shape)), _LEAST_STEPS), _MOST_STEPS)
    scales: list[float] = []
    with suppress(Interrupted, np.linalg.LinAlgError):
        for step in range(steps):
            trust = observed / np.square(1 + np.square(np.minimum(distances, 1e4) / _DOUBT))
            fit = model.step(
                y, trust.astype(np.float32), fit, reporter.checkpoint, settled=step > 0
            )
            prior: Prior = fit.state
            # The error that each cell would have had if it had been left out.
            errors = np.abs(y - fit.tensor) * (1 + trust * (1 / prior.slack - 1))
            sizes = outer(prior.precisions) ** -0.5
            scales.append(deviation((errors / sizes)[observed]))
            distances = errors / np.maximum(scales[-1] * sizes, max(floor, 1e-6))
            reporter.step()
            if step >= _LEAST_STEPS and not floor / 3 < scales[-1] < 0.97 * scales[-4]:
                break
    suspects: Mask = observed & (distances > DEVIATIONS)
    return suspects


def _robust_units(data: Array, mode: int | None) -> Array:
    """The data over a size that outliers cannot inflate, and less their median if that is large."""
    values = data / Scaling(standardized=mode).typical_size(data)
    known = values[~np.isnan(values)]
    centre = float(np.median(known))
    if abs(centre) > 5 * deviation(known - centre):
        values -= centre
        known -= centre
    size = deviation(known) or float(np.abs(known).mean()) or 1.0
    clipped: Array = (values / size).clip(-1e6, 1e6)
    return clipped
