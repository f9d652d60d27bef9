"""The candidates that suit a tensor and obey the user's settings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import prod, sqrt
from typing import Any

import numpy as np

from solvers.algebra import Array
from solvers.auto.candidate import Candidate
from solvers.auto.kriging import Kriging
from solvers.auto.profile import Profile
from solvers.auto.reference import Convex, ModeMeans
from solvers.auto.sampled_cp import SampledCP
from solvers.auto.views import Scaling
from solvers.settings import Settings
from solvers.trust.slices import root_mean_square

Variation = Callable[[Candidate], Candidate]

_SHORT_MODE = 128
LONGEST_COVARIANCE = 1200
_LARGE_CELLS = 2_000_000
_CONVEX_ITERATIONS = 400
CP_BYTES = 200_000_000
CP_BYTES_A_CELL = 20


class Menu:
    def __init__(self, data: Array, settings: Settings, profile: Profile, clustered: bool) -> None:
        """`clustered` says that the gaps come in fibres or blocks."""
        self._shape, self._settings, self._profile = data.shape, settings, profile
        self.interpolated = settings.smooth_modes
        self.linear_view = Scaling(standardized=profile.units)
        # Centring adds to every rank, but a large offset would use up single precision.
        self.centred = profile.mean_share > 0.99
        self.long = tuple(
            mode
            for mode, size in enumerate(data.shape)
            if size > max(_SHORT_MODE, min(LONGEST_COVARIANCE, 2 * sqrt(data.size)))
        )
        self._gamma = settings.gamma or (1.0,) * data.ndim
        self._free = tuple(mode for mode, weight in enumerate(self._gamma) if not weight)
        values = data[~np.isnan(data)]
        # With the absolute loss, lambda has been spent on finding the outliers.
        self._lambda = settings.lambda_ if settings.loss == "squared" else None
        if self._lambda and profile.units is None:
            self._lambda /= root_mean_square(values) or 1.0
        # The preconditioner supposes scattered gaps, so others take more iterations.
        iterations = (24 if clustered else 10) // (2 if data.size > _LARGE_CELLS else 1)
        self._kriging = Kriging(
            shrinkage=0.5,
            smooth=self.interpolated,
            common=0.7 if profile.mean_share > 0.05 else 0.0,
            independent=tuple(mode for mode in self._free if mode not in self.interpolated),
            noise=self._noise_of_lambda(len(values) / data.size),
            long=self.long,
            iterations=iterations,
        )
        # Models without a noise level to set cannot obey a lambda.
        self.may_polish = not self._lambda

    def references(self) -> list[Candidate]:
        changes = {
            "lambda_": self._lambda,
            "loss": "squared",
            "max_iterations": min(self._settings.max_iterations, _CONVEX_ITERATIONS),
        }
        convex = Candidate(Convex(self._settings.model_copy(update=changes)), self.linear_view)
        if self._lambda:
            return [convex]
        means = Scaling(centred=True, standardized=self._profile.units)
        return [Candidate(ModeMeans(), means, interpolated=self.interpolated), convex]

    def sharp(self) -> Candidate:
        """Kriging that looks for exact low rank."""
        view = replace(self.linear_view, centred=self.centred and not self._lambda)
        # Once a covariance has low rank, it says little about a slice that it has never seen.
        return Candidate(self._kriging, view, interpolated=self.interpolated)

    def diffuse(self) -> Candidate:
        """Kriging for measured data, whose spectra fall gradually."""
        smooth = tuple(m for m in self._profile.ordered if m not in self._kriging.independent)
        model = replace(self._kriging, shrinkage=2.0, smooth=smooth, common=0.7)
        if self._lambda:
            return Candidate(model, self.linear_view)
        view = replace(self.linear_view, centred=True)
        if self._profile.magnitudes is not None:
            # On any other scale, a small country is lost in the errors of the large ones.
            view = replace(view, warp="log")
        return Candidate(replace(model, uneven_noise=True), view)

    def variations(self) -> Iterator[Variation]:
        """Single changes to the best kriging so far, the most promising first."""
        profile, free = self._profile, not self._lambda
        if profile.magnitudes is not None and free:
            yield _view_with(warp="none")
        elif profile.warps and free:
            yield _view_with(warp=profile.warps[0])
        if shorter := [mode for mode in self.long if self._shape[mode] <= LONGEST_COVARIANCE]:
            yield _model_with(long=tuple(mode for mode in self.long if mode not in shorter))
        yield _model_with(uneven_noise=False)
        if profile.uneven != profile.units and free:
            yield _view_with(standardized=profile.uneven)
        yield _model_with(shrinkage=8.0)
        for warp in profile.warps[1:] if free else ():
            yield _view_with(warp=warp)
        if self._settings.smooth is None:
            # The first look may have been wrong either way.
            modes = tuple(mode for mode in range(len(self._shape)) if mode not in self._free)
            yield _model_with(smooth=() if profile.ordered else modes)
        yield _model_with(shrinkage=0.5)

    def sampled(self, view: Scaling, ranks: Sequence[int]) -> Iterator[Candidate]:
        """CP models of rising rank. CP ties all modes together, so a free mode rules it out."""
        cells = prod(self._shape)
        greatest = cells // max(self._shape)
        for rank in () if self._lambda or self._free else sorted({min(r, greatest) for r in ranks}):
            model = SampledCP(rank, self._settings.seed)
            if model.work_bytes(self._shape) <= CP_BYTES + CP_BYTES_A_CELL * cells:
                yield Candidate(model, view, interpolated=self.interpolated)

    def allowed_ranks(self, ranks: tuple[int, ...]) -> tuple[int, ...]:
        """A mode without a penalty keeps all the rank that it can have."""
        return tuple(
            min(self._shape[mode], prod(ranks) // rank) if mode in self._free else rank
            for mode, rank in enumerate(ranks)
        )

    @staticmethod
    def is_kriging(candidate: Candidate) -> bool:
        return isinstance(candidate.model, Kriging)

    def resized(self, candidate: Candidate) -> Candidate:
        """A kriging candidate from a part of the tensor, made fit for the whole."""
        own = self._kriging
        return _model_with(long=own.long, iterations=own.iterations, noise=own.noise)(candidate)

    def _noise_of_lambda(self, rate: float) -> float | None:
        """The variance of the noise whose singular values the trace norms would just remove."""
        if not self._lambda:
            return None
        cells = prod(self._shape)
        deviation = self._lambda * sum(
            weight / (sqrt(rate) * (sqrt(size) + sqrt(cells / size)))
            for weight, size in zip(self._gamma, self._shape, strict=True)
        )
        return min(deviation, 1e6) ** 2


def _view_with(**changes: Any) -> Variation:
    return lambda candidate: replace(candidate, scaling=replace(candidate.scaling, **changes))


def _model_with(**changes: Any) -> Variation:
    def vary(candidate: Candidate) -> Candidate:
        assert isinstance(candidate.model, Kriging)
        return replace(candidate, model=replace(candidate.model, **changes))

    return vary
