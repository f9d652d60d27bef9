"""The candidates that suit a tensor and obey the user's settings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod, sqrt
from typing import Any

import numpy as np

from solvers.algebra import Array
from solvers.models.arrays.candidate import Candidate
from solvers.models.arrays.kriging import LONGEST_COVARIANCE, Kriging, long_modes
from solvers.models.arrays.posterior import Effort
from solvers.models.arrays.reference import Convex, ModeMeans
from solvers.models.arrays.sampled_cp import SampledCP
from solvers.models.arrays.tucker import TuckerPolish, evident_ranks, tucker_parameters
from solvers.numerics.slices import root_mean_square
from solvers.prepare.profile import Profile
from solvers.prepare.scaling import Scaling
from solvers.search.race import Proposal, Race
from solvers.search.trial import Trial
from solvers.settings import Settings
from solvers.validate.gaps import GapKind

CP_BYTES = 200_000_000
CP_BYTES_A_CELL = 20

_CP_RANKS = (8, 20, 48)
# Of conjugate gradients. The diagonal preconditioner supposes scattered gaps; blocks take more.
_ITERATIONS = 5
_ITERATIONS_FOR_SHARP = 10
_ITERATIONS_FOR_BLOCKS = 24
# The share of the residual that a step may leave, as the next one changes the equations anyway.
_ROUGHLY = 0.1
# The leader is always given this many steps of kriging, however large the tensor.
_LEAST_STEPS = 12
# No variation leaves less of the error than this.
_MOST_GAINED = 0.8


class Proposals:
    def __init__(
        self, data: Array, settings: Settings, profile: Profile, gaps: Sequence[GapKind]
    ) -> None:
        self._shape, self._settings, self._profile = data.shape, settings, profile
        self.linear = Scaling(standardized=profile.units)
        # Centring adds to every rank, but a large offset would use up single precision.
        self._centred = profile.mean_share > 0.99
        self._long = long_modes(data.shape)
        self._gamma = settings.gamma or (1.0,) * data.ndim
        self._free = tuple(mode for mode, weight in enumerate(self._gamma) if not weight)
        self._observed = int(np.count_nonzero(~np.isnan(data)))
        # With the absolute loss, lambda has been spent on finding the outliers.
        self._lambda = settings.lambda_ if settings.loss == "squared" else None
        if self._lambda and profile.units is None:
            self._lambda /= root_mean_square(data[~np.isnan(data)]) or 1.0
        self._kriging = Kriging(
            shrinkage=0.5,
            smooth=settings.smooth_modes,
            common=0.7 if profile.mean_share > 0.05 else 0.0,
            independent=tuple(mode for mode in self._free if mode not in settings.smooth_modes),
            noise=self._noise_of_lambda(),
            long=self._long,
            effort=_effort_for(gaps, data.shape),
        )
        # Where learning the covariances takes most of a step, more iterations come nearly free.
        thorough = replace(self._kriging, effort=self._kriging.effort.times(2))
        if thorough.step_cost(data.shape) < 1.3 * self._kriging.step_cost(data.shape):
            self._kriging = thorough
        self._ranks: dict[Trial, list[tuple[int, ...]]] = {}

    @property
    def budget(self) -> float:
        """The nominal seconds that the leader may spend on a fold."""
        cells = prod(self._shape)
        usual = min(0.5 + 0.005 * sqrt(cells), 0.01 + cells / 5000)
        return max(usual, _LEAST_STEPS * self._kriging.step_cost(self._shape))

    def baseline(self) -> Proposal:
        """What to have at hand, however soon the run is stopped."""
        means = Scaling(centred=True, standardized=self._profile.units)
        simple = Candidate(ModeMeans(), means, interpolated=self._profile.interpolated)
        return _once(self._convex() if self._lambda else simple)

    def everything(self, alone: bool = True) -> list[Proposal]:
        """The most promising first. A new model, or a new option of one, is a line here.

        They are not `alone` if the data have models of their own, as a table has.
        """
        profile, vary = self._profile, self._variation
        lengthy = tuple(mode for mode in self._long if self._shape[mode] > LONGEST_COVARIANCE)
        proposals = [_once(self.diffuse()), _once(self.sharp()), *self._polishes()]
        proposals += [self._sampled, _once(self._convex())]
        proposals += [vary(afresh=True, warp=warp) for warp in profile.warps[:1]]
        proposals.append(vary(afresh=True, uneven_noise=False, shrinkage=8.0))
        proposals.append(vary(afresh=True, shrinkage=0.5))
        # Both modes of a matrix have one rank, which the shorter shows at far less cost.
        if alone or len(self._shape) > 2:
            proposals.append(vary(long=lengthy))
        return proposals + [vary(warp=warp) for warp in profile.warps[1:]]

    def after(self, pilot: Race) -> list[Proposal]:
        """For a large tensor, only what did well on a part of it."""
        leader = pilot.raced_leader
        leading = next(leader.lineage()).family if leader else None
        best = pilot.best_of(Kriging.family)
        kriging = best.candidate if best and not pilot.failed else self.sharp()
        assert isinstance(kriging.model, Kriging)
        own = self._kriging
        effort = replace(kriging.model.effort, fibres=own.effort.fibres)
        model = replace(kriging.model, long=own.long, noise=own.noise, effort=effort)
        proposals = [_once(replace(kriging, model=model, parent=None))]
        sampled = partial(self._sampled, scaling=kriging.scaling)
        # CP needs no covariance, so two long modes favour it more than the part could show.
        if pilot.failed or len(self._long) > 1 or leading == SampledCP.family:
            proposals.insert(0, sampled)
        elif (cp := pilot.best_of(SampledCP.family)) and best and cp.score < best.score:
            proposals.append(sampled)
        if leading == Convex.family:
            proposals.append(_once(self._convex()))
        if pilot.failed or pilot.is_contender(TuckerPolish.family):
            # Each takes much room, so the second guess is only for ranks that may be exact.
            proposals[1:1] = self._polishes()[: 2 if pilot.failed or pilot.exact else 1]
        return proposals

    def sharp(self) -> Candidate:
        """Kriging that looks for exact low rank."""
        scaling = replace(self.linear, centred=self._centred and not self._lambda)
        # Once a covariance has low rank, it says little about a slice that it has never seen.
        # Its noise falls far below the signal, which makes the system harder to solve.
        usual = self._kriging.effort
        effort = Effort(max(usual.iterations, _ITERATIONS_FOR_SHARP), fibres=usual.fibres)
        model = replace(self._kriging, effort=effort)
        return Candidate(model, scaling, interpolated=self._profile.interpolated)

    def diffuse(self) -> Candidate:
        """Kriging for measured data, whose spectra fall gradually."""
        smooth = tuple(m for m in self._profile.ordered if m not in self._kriging.independent)
        model = replace(self._kriging, shrinkage=2.0, smooth=smooth, common=0.7)
        scaling = self.linear
        if not self._lambda:
            model, scaling = replace(model, uneven_noise=True), replace(scaling, centred=True)
            if self._profile.magnitudes is not None:
                # On any other scale, a small country is lost in the errors of the large ones.
                scaling = replace(scaling, warp="log")
        return Candidate(model, scaling, interpolated=self._unsmoothed(smooth))

    def _convex(self) -> Candidate:
        settings = self._settings.model_copy(update={"lambda_": self._lambda, "loss": "squared"})
        interpolated = self._unsmoothed(settings.smooth_modes)
        return Candidate(Convex(settings), self.linear, interpolated=interpolated)

    def _unsmoothed(self, smooth: Sequence[int]) -> tuple[int, ...]:
        return tuple(mode for mode in self._profile.interpolated if mode not in smooth)

    def _variation(self, afresh: bool = False, **change: Any) -> Proposal:
        """The best kriging with some options changed.

        It starts from that kriging's fit, or `afresh` where the change tells only in the first
        steps, which settle the covariances' shape.
        """

        def propose(race: Race, own: Sequence[Trial]) -> Candidate | None:
            best = race.best_of(Kriging.family)
            if own or not best or not best.finished:
                return None
            if not race.is_contender(Kriging.family, _MOST_GAINED):
                return None
            old = best.candidate
            assert isinstance(old.model, Kriging)
            assert old.scaling is not None
            if change.keys() <= vars(old.model).keys():
                new = replace(old, model=replace(old.model, **change))
            else:
                # Lambda is in the units of the data.
                new = old if self._lambda else replace(old, scaling=replace(old.scaling, **change))
            if any(new.name == trial.candidate.name for trial in race.trials):
                return None
            return replace(new, parent=None if afresh else old)

        return propose

    def _sampled(
        self, race: Race, own: Sequence[Trial], scaling: Scaling | None = None
    ) -> Candidate | None:
        """CP models of rising rank. CP ties all modes together, so a free mode rules it out."""
        cells = prod(self._shape)
        ranks = sorted({min(rank, cells // max(self._shape)) for rank in _CP_RANKS})
        if self._lambda or self._free or len(own) == len(ranks):
            return None
        model = SampledCP(ranks[len(own)], self._settings.seed)
        if model.work_bytes(self._shape) > CP_BYTES + CP_BYTES_A_CELL * cells:
            return None
        best = race.best_of(Kriging.family)
        scaling = scaling or (best.candidate if best else self.diffuse()).scaling or self.linear
        scaling = replace(scaling, centred=self._centred)
        return Candidate(model, scaling, interpolated=self._profile.interpolated)

    def _polishes(self) -> list[Proposal]:
        # Models without a noise level to set cannot obey a lambda.
        return [] if self._lambda else [partial(self._polish, guess) for guess in (0, -1)]

    def _polish(self, guess: int, race: Race, own: Sequence[Trial]) -> Candidate | None:
        """A Tucker model at the ranks that the leader shows; again if a new one is far better."""
        leader = race.raced_leader
        if not leader or not leader.finished or race.failed or leader.family == ModeMeans.family:
            return None
        polished = own[-1].parent if own else None
        if polished and leader not in own and leader.score > 0.9 * polished.score:
            return None
        if leader not in self._ranks:
            self._ranks[leader] = self._evident_ranks(race, leader)
        ranks = self._ranks[leader][guess]
        # A mode without a penalty keeps all the rank that it can have.
        model = TuckerPolish(
            tuple(
                min(self._shape[mode], prod(ranks) // rank) if mode in self._free else rank
                for mode, rank in enumerate(ranks)
            )
        )
        too_free = tucker_parameters(model.ranks, self._shape) > 0.85 * self._observed
        if model == leader.candidate.model or too_free:
            return None
        return Candidate(model, self.linear, leader.candidate, self._profile.interpolated)

    def _evident_ranks(self, race: Race, trial: Trial) -> list[tuple[int, ...]]:
        assert trial.best is not None
        data = race.task.data
        transform = self.linear.focus(data)
        error = trial.score * root_mean_square(np.ravel(race.task.bands.sizes / transform.size))
        tensor = transform.forward(trial.best.tensor())
        return evident_ranks(tensor, error, self._observed / data.size)

    def _noise_of_lambda(self) -> float | None:
        """The variance of the noise whose singular values the trace norms would just remove."""
        if not self._lambda:
            return None
        cells = prod(self._shape)
        deviation = self._lambda * sum(
            weight / (sqrt(self._observed / cells) * (sqrt(size) + sqrt(cells / size)))
            for weight, size in zip(self._gamma, self._shape, strict=True)
        )
        return min(deviation, 1e6) ** 2


def _once(candidate: Candidate) -> Proposal:
    return lambda _race, _own: candidate


def _effort_for(gaps: Sequence[GapKind], shape: tuple[int, ...]) -> Effort:
    spanned = [
        mode
        for mode, size in enumerate(shape)
        if size > 2 and sum(kind.share for kind in gaps if kind.tile[mode] == size) > 0.5
    ]
    fibres = max(spanned, key=shape.__getitem__, default=None)
    blocks = sum(
        kind.share
        for kind in gaps
        if prod(kind.tile) > 2 and (fibres is None or kind.tile[fibres] < shape[fibres])
    )
    iterations = round(_ITERATIONS + blocks * (_ITERATIONS_FOR_BLOCKS - _ITERATIONS))
    # The residual shows the error at lone gaps, but hardly that in the middle of a hole.
    return Effort(iterations, fibres=fibres) if blocks else Effort(iterations, _ROUGHLY, fibres)
