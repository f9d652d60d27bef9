"""The last fit, to all cells, which no held-out cell can check."""

from itertools import islice

import numpy as np

from benchmarks.problems import hide
from solvers import Settings
from solvers.models.arrays.candidate import Candidate
from solvers.models.arrays.kriging import Kriging
from solvers.models.arrays.tucker import TuckerPolish
from solvers.monitor import Monitor, Reporter
from solvers.prepare.profile import Profile
from solvers.prepare.scaling import Scaling
from solvers.search.fitting import fold_steps
from solvers.search.refit import refit_all
from solvers.search.task import Task
from solvers.search.trial import Trial
from solvers.validate.holdout import Fold, Holdout


def panel():
    """Smooth series. The first lacks its end, and the fold hides all that is left of it."""
    rng, years = np.random.default_rng(0), np.linspace(0, 1, 18)
    truth = rng.standard_normal((60, 3, 3)) * [3, 0.3, 0.03] @ np.array([years**0, years, years**2])
    truth += 1e-4 * rng.standard_normal(truth.shape)
    data = truth.copy()
    data[::4, 0, 12:] = np.nan
    cells, none = np.arange(12), np.zeros(12, dtype=np.intp)
    fold = Fold(cells, none, none.astype(np.int8), cells[:0])
    profile, holdout = Profile.of(data, Settings(standardize=False)), Holdout(data, 0)
    return truth, Task.of(data, Settings(), profile, holdout, [fold])


def tried(task, candidate, steps, parent=None):
    trial = Trial(candidate, 0.0, parent)
    for step in islice(fold_steps(task, candidate, 0, parent and parent.best, lambda: None), steps):
        trial.record(*step, task.scale_at(1))
    # The hidden series cannot be known, so that its errors say nothing about the steps.
    trial.best, trial.scores = step[1], sorted(trial.scores, reverse=True)
    trial.errors[0] = [step[0]] * len(trial.scores)
    return trial


def worst_error(truth, task, trials):
    last = trials[-1]
    refit_all(task, trials, {last: len(last.scores)}, {last: 1.0}, Reporter(Monitor()))
    return np.abs(last.best.tensor() - truth)[np.isnan(task.data)].max()


def test_a_sharp_fit_takes_in_a_series_that_its_fold_never_saw():
    truth, task = panel()
    kriging = tried(task, Candidate(Kriging(2.0, smooth=(2,)), Scaling()), 20)
    assert np.abs(kriging.best.tensor() - truth)[0, 0].max() > 0.1
    assert worst_error(truth, task, [kriging]) < 0.02


def test_a_tucker_model_starts_from_its_parents_last_fit():
    truth, task = panel()
    kriging = tried(task, Candidate(Kriging(2.0, smooth=(2,)), Scaling()), 20)
    polish = Candidate(TuckerPolish((54, 3, 18)), Scaling(), kriging.candidate)
    assert worst_error(truth, task, [kriging, tried(task, polish, 1, kriging)]) < 0.1


def test_a_long_mode_of_awkward_length_is_carried_on_up_to_its_end():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 4099)
    truth = np.einsum("i,j,k->ijk", 2 + np.sin(5 * time), rng.random(6), rng.random(5))
    data, model = hide(truth, 0.5, seed=0).data, Kriging(2.0, smooth=(0,), long=(0,))
    fit = next(islice(model.steps(data, None, lambda: None), 25, None))
    resumed = next(model.steps(data, fit, lambda: None))
    assert np.abs(resumed.tensor - truth).max() < 1.2 * np.abs(fit.tensor - truth).max() < 0.05
