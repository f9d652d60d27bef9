"""Fits models of rising rank, each for as long as it gains on the held-out cells."""

from dataclasses import dataclass, field, replace

import numpy as np

from solvers.algebra import Array
from solvers.monitor import Interrupted, Monitor
from solvers.numerics.blocks import each_block, spans
from solvers.settings import Settings
from solvers.sparse import starts
from solvers.sparse.fit import Family, Fit, Prior, ranks_for
from solvers.sparse.scoring import Scorer
from solvers.sparse.shards import Source
from solvers.sparse.survey import Survey
from solvers.sparse.sweeps import Sweeper
from solvers.sparse.tucker import Spectra

_STRIDE = 1.4
_SETTLING_SWEEPS = 2
"""A start's priors stand for this long, or components would fade before they had found anything."""
_PATIENCE = 4
_MOST_SWEEPS = 200
_REFIT_SWEEPS = 2
# Gains over `_PATIENCE` sweeps that are worth more: as a share of the data's spread, of the error
# that is left, and, while models are compared, of what the model has gained over the effects.
_RESOLUTION = 2e-4
_STILL_FALLING = 0.03
_ROUGH = 0.01
_EXACT = 1e-5
# Ratios of errors: a tie, the gain that pays for a higher rank, and the lag that ends a line.
_TIED = 1.003
_CLEAR = 1.01
_BEHIND = 1.03
# A component has faded once its square is this share of the noise.
_FADED = 1e-6
_KEPT_TRIALS = 4
_SCORED_BLOCK = 8192


@dataclass(eq=False)
class Trial:
    name: str
    fit: Fit
    """At its best sweep."""
    predicted: Array
    error: float
    sweeps: int = 0


@dataclass
class Search:
    source: Source
    survey: Survey
    scorer: Scorer
    families: list[Family]
    """The first has no link."""
    settings: Settings
    monitor: Monitor
    stage: str = "selecting"
    sweeps: int = 0
    cut_short: bool = False
    tried: dict[str, float] = field(default_factory=dict)
    """The name and the RMSE of every model, also of those that are not kept."""
    trials: list[Trial] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._sweeper = Sweeper(self.source, self.survey, self.checkpoint)
        self._rng = np.random.default_rng([self.settings.seed, 0x5CA7])
        self.mean = self._trial("the mean", starts.constant(self.survey, self.families[0]))
        self.baseline = self.mean
        self.tried[self.mean.name] = self.scorer.rmse(self.mean.predicted)

    def run(self) -> None:
        """Raises `Interrupted`, and keeps what it has found."""
        self.source.arrange(self.survey.encoding, self.survey.split, self.checkpoint)
        effects = [self._try(starts.constant(self.survey, family)) for family in self.families]
        self.baseline = min(self.mean, effects[0], key=_error)
        # The effects show cheaply which families are worth components. Counts keep their own.
        if self.survey.count_loss is None:
            effects = [trial for trial in effects if trial.error <= _TIED * effects[0].error]
        elif self.settings.loss == self.survey.count_loss:
            effects = [effects[0], effects[-1]]
        else:
            effects = list(dict.fromkeys([min(effects[:-1], key=_error), effects[-1]]))

        # Each line of models: its best so far, and whether a level start is still worth trying.
        lines = [(trial, True) for trial in effects]
        for number, rank in enumerate(ranks_for(len(self.mean.fit.table), self.survey.observed)):
            grown = [self._grow(trial, rank, level) for trial, level in lines]
            least = min(trial.error for trial in self.allowed())
            lines = [
                (new, level)
                for (old, _), (new, level) in zip(lines, grown, strict=True)
                if _EXACT < new.error <= _BEHIND * least
                and new.error * (_CLEAR if number else 1) < old.error
                and self._uses_all(new, rank)
            ]
        leader = min(self.allowed(), key=_error)
        if leader.fit.rank:
            self._follow(leader, leader.fit.copy(), rough=False)
            self.tried[leader.name] = self.scorer.rmse(leader.predicted)

    def allowed(self) -> list[Trial]:
        """A loss that the user names excludes the others from the answer."""
        own = [t for t in self.trials if t.fit.family.loss == self.settings.loss]
        return (self.trials if self.settings.loss == "squared" else own) or [self.mean]

    def linear(self) -> Trial:
        """The best model without a link, whose factors are those of the values themselves."""
        return min([self.mean, *(t for t in self.trials if not t.fit.family.linked)], key=_error)

    def refit(self, trial: Trial) -> Fit:
        """On all cells. The priors stay, since the held-out cells chose when to stop learning."""
        fit = trial.fit.copy()
        for _ in range(_REFIT_SWEEPS if trial is not self.mean else 0):
            replace(self._sweeper, with_held=True).sweep(fit, learning=False)
            self.sweeps += 1
        return fit if np.isfinite(fit.table).all() else trial.fit

    def supported_ranks(self, trial: Trial) -> list[int]:
        errors = self.scorer.values - trial.fit.predict(self.scorer.rows)[0]
        errors *= np.sqrt(self.scorer.tameness(trial.predicted))
        return Spectra(trial.fit, self.survey.encoding).supported_ranks(self.scorer.rows, errors)

    def _uses_all(self, trial: Trial, rank: int) -> bool:
        """Surplus components fade, or else repeat others. More of them would then gain nothing."""
        if trial.fit.rank < rank - 1 or trial.fit.family.linked:
            return trial.fit.rank >= rank - 1
        longest = int(np.diff(self.survey.encoding.edges).max()) - 1
        return max(self.supported_ranks(trial)) >= min(rank - 2, longest)

    def _grow(self, trial: Trial, rank: int, level: bool) -> tuple[Trial, bool]:
        """The best model of this rank, and whether it came from a level start."""
        fresh = None
        if level:
            start = starts.level(self.survey, trial.fit.family, rank, self._rng)
            fresh = self._try(start, "level start")
            if trial.fit.rank and fresh.error * _CLEAR < trial.error:
                return fresh, True
        start = starts.spectral(self.survey, trial.fit, rank, self._rng)
        grown = self._try(start, "spectral start")
        return (fresh, True) if fresh and fresh.error < grown.error else (grown, False)

    def _try(self, start: Fit, origin: str = "") -> Trial:
        model = [f"effects and CP (rank up to {start.rank})", origin] if start.rank else ["effects"]
        trial = Trial(", ".join(model + start.family.traits), start, self.mean.predicted, np.inf)
        try:
            self._follow(trial, start, rough=True)
        finally:
            if np.isfinite(trial.error):
                self.tried[trial.name] = self.scorer.rmse(trial.predicted)
                self.trials.append(trial)
                kept = [*sorted(self.allowed(), key=_error)[:_KEPT_TRIALS], self.linear()]
                self.trials = [t for t in self.trials if t in kept or not t.fit.rank]
        return trial

    def _follow(self, trial: Trial, fit: Fit, rough: bool) -> None:
        errors = []
        for sweep in range(trial.sweeps, min(_MOST_SWEEPS, self.settings.max_iterations)):
            settled = not fit.rank or sweep >= _SETTLING_SWEEPS
            stride = _STRIDE if fit.rank and sweep and not fit.family.linked else 1.0
            self._sweeper.sweep(fit, stride=stride, learning=settled)
            self.sweeps += 1
            fit = self._pruned(fit) if settled else fit
            now = self._trial(trial.name, fit)
            if not np.isfinite(now.error):
                return
            if now.error < trial.error:
                trial.fit, trial.predicted, trial.error = fit.copy(), now.predicted, now.error
                trial.sweeps = sweep + 1
            self.monitor.report(
                self.stage, self.sweeps, holdout_rmse=self.scorer.rmse(now.predicted)
            )
            errors.append(now.error)
            if len(errors) > _PATIENCE + rough * bool(fit.rank) * _SETTLING_SWEEPS:
                least = max(_RESOLUTION, rough * _ROUGH * (self.baseline.error - trial.error))
                gain = errors[-1 - _PATIENCE] - min(errors[-_PATIENCE:])
                if gain < min(least, _STILL_FALLING * trial.error) or trial.error < _EXACT:
                    return
        self.cut_short |= self.settings.max_iterations <= _MOST_SWEEPS

    def _trial(self, name: str, fit: Fit) -> Trial:
        rows, predicted = self.scorer.rows, np.empty(len(self.scorer.rows))

        def predict(block: slice) -> None:
            predicted[block] = fit.predict(rows[block])[0]

        each_block(predict, spans(len(rows), _SCORED_BLOCK) or [slice(0)])
        bounded = self.scorer.clip(predicted)
        return Trial(name, fit, bounded, self.scorer.error(bounded))

    def _pruned(self, fit: Fit) -> Fit:
        by_mode = (fit.means[self.survey.encoding.span(mode)] for mode in self.survey.modes)
        sizes = [np.einsum("ir,ir->r", m, m) / len(m) for m in by_mode]
        noise = 1 / np.mean(fit.precision(self.scorer.rows[:_SCORED_BLOCK]))
        kept = np.prod(sizes, axis=0, dtype=np.float64) > _FADED * noise
        kept[0] = True
        if kept.all():
            return fit
        priors = [
            Prior(p.mean[kept], p.trend[kept], p.covariance[kept][:, kept]) for p in fit.priors
        ]
        return fit.with_rows(fit.means[:, kept], fit.variances[:, kept], priors=priors)

    def checkpoint(self) -> None:
        if self.monitor.report(self.stage, self.sweeps):
            raise Interrupted


def _error(trial: Trial) -> float:
    return trial.error
