"""What `auto` promises, on tensors small enough to test. The benchmark has the full-size cases."""

import tracemalloc
from dataclasses import dataclass, replace
from itertools import islice
from threading import get_ident

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.cases import hide_tiles
from benchmarks.accuracy.scoring import Run
from benchmarks.problems import Problem, hide, load_amino, load_hangzhou, tucker_problem
from solvers import Settings, complete, estimate_memory
from solvers.models.arrays.candidate import Candidate
from solvers.models.arrays.kriging import Kriging
from solvers.models.arrays.posterior import Effort
from solvers.models.arrays.protocol import ArrayFit, Stopping
from solvers.monitor import Monitor, Reporter
from solvers.numerics.blocks import threads_for
from solvers.prepare.profile import Profile
from solvers.search.propose import Proposals
from solvers.search.race import Race
from solvers.search.task import Task
from solvers.validate.holdout import Holdout
from tests.support.problems import BRIEF

SHAPE, RANKS = (24, 20, 16), (3, 4, 2)


def codes(run):
    return [warning.code for warning in run.completion.summary.warnings]


def noisy(fraction=0.4, seed=0, noise=0.2):
    """Scored against the noisy values, as real data are."""
    return hide(tucker_problem(SHAPE, RANKS, 1, seed, noise).data, fraction, seed)


def waves():
    """Smooth along mode 0, and positive."""
    rng, time = np.random.default_rng(0), np.linspace(0, 5, 40)
    profiles = np.column_stack([1.1 + np.sin(time), np.exp(-((time - 2) ** 2))])
    return np.einsum("ir,jr,kr->ijk", profiles, rng.random((12, 2)), rng.random((9, 2)))


@dataclass(eq=False)
class Approach:
    """A model whose error shrinks by a fixed factor at each step."""

    truth: np.ndarray
    rate: float
    name = description = family = "approach"
    options, ranks = {}, None
    stopping = Stopping(most=50, patience=2)

    def step_cost(self, _shape):
        return 0.01

    def steps(self, *_):
        return (ArrayFit((1 - self.rate**step) * self.truth) for step in range(1, 50))


def test_exact_ranks_from_a_twentieth_of_the_cells():
    problem = tucker_problem((50, 50, 20), (7, 8, 9), 0.05, seed=11)
    run = Run.of(problem)
    assert (run.ranks, run.error < 1e-4) == ((7, 8, 9), True)
    assert Run.of(problem, method="constraint").error > 0.5


def test_noise_is_removed_down_to_the_limit():
    run = Run.of(tucker_problem(SHAPE, RANKS, 0.3, seed=0, noise=0.1))
    limit = 0.1 * np.sqrt((24 + 3 * 21 + 4 * 16 + 2 * 14) / (0.3 * np.prod(SHAPE)))
    assert (run.ranks, run.error < 1.3 * limit) == (RANKS, True)


@pytest.mark.parametrize("mode", range(3))
def test_the_one_low_mode_is_found(mode):
    ranks = np.roll([2, 20, 20], mode).tolist()
    assert Run.of(tucker_problem((20, 20, 20), ranks, 0.6, seed=0)).error < 1e-2


def test_the_result_says_what_was_done_and_claims_no_certificate():
    summary = Run.of(noisy(), **BRIEF).completion.summary
    errors = {candidate.name: candidate.rmse for candidate in summary.candidates}
    assert errors[summary.choices["model"]] < errors["constraint"]
    assert sum(candidate.weight for candidate in summary.candidates) == pytest.approx(1)
    assert summary.validation.baseline_rmse > 3 * summary.validation.rmse
    assert (summary.duality_gap, summary.objective, summary.warnings) == (None, None, [])


@pytest.mark.parametrize("whole", [True, False], ids=["side by side", "in blocks"])
def test_one_seed_gives_one_answer_on_any_number_of_threads(monkeypatch, whole):
    if whole:
        monkeypatch.setattr("solvers.search.task._LEAST_THREADED", 0)
    else:
        monkeypatch.setattr("solvers.numerics.linear._BLOCK_CELLS", 200)
        monkeypatch.setattr("solvers.numerics.blocks._MIN_CELLS_A_THREAD", 100)
    data, fits, threads = hide(noisy().truth[:8, :7, :6], 0.6, seed=0).data, [], set()

    def spy(function):
        return lambda *args, **kwargs: (threads.add(get_ident()), function(*args, **kwargs))[1]

    monkeypatch.setattr(
        *((Kriging, "step", spy(Kriging.step)) if whole else (np, "matmul", spy(np.matmul)))
    )
    for count in (1, 3):
        with threadpool_limits(count):
            fits.append(complete(data, Settings(parafac_components=0)).fitted)
        assert (len(threads) > 1) == (count > 1)
    np.testing.assert_array_equal(*fits)


def test_whole_fibres_of_gaps_take_few_iterations():
    truth = tucker_problem((20, 20, 30), (3, 3, 2), 1, seed=0, noise=0.02).data
    problem = hide_tiles(truth / truth.std(), (1, 1, 30), 0.6, seed=0)

    def error(**options):
        fits = Kriging(2.0, common=0.0, effort=Effort(**options)).steps(
            problem.data, None, lambda: None
        )
        return problem.error(next(islice(fits, 11, None)).tensor)

    assert error(fibres=2, iterations=3) < 1.1 * error(iterations=30) < 0.7 * error(iterations=3)


def test_losers_are_dropped_early_and_the_leader_is_not():
    data = noisy().data
    with threads_for(data.size):
        settings = Settings()
        profile, holdout = Profile.of(data, settings), Holdout(data, 0)
        task = Task.of(data, settings, profile, holdout, holdout.folds(0.2))
        race = Race(task, 10.0, Reporter(Monitor()))
        truth = tucker_problem(SHAPE, RANKS, 1, seed=0).truth
        models = Approach(truth, rate=0.7), Approach(truth, rate=0.99)
        race.run([lambda *_, model=model: Candidate(model) for model in models], lanes=2)
    fast, slow = race.trials
    assert fast.score < 0.21
    assert slow.scores[-1] < slow.scores[-2]
    assert len(slow.scores) <= 3 < len(fast.scores)


def test_one_seed_gives_one_answer_at_any_scale():
    problem = hide(noisy().truth[:7, :6, :5], 0.6, seed=0)
    first, second, other = (Run.of(problem, seed=seed).completion.fitted for seed in (1, 1, 2))
    assert (first == second).all()
    assert (first != other).any()
    for scale in (2.0**-100, 2.0**100):
        scaled = complete(problem.data * scale, Settings(seed=1, parafac_components=0)).fitted
        np.testing.assert_allclose(scaled / scale, first, atol=1e-3 * first.std())


@pytest.mark.parametrize("settings", [{}, {"method": "constraint", "holdout": 0.2}])
def test_the_estimate_and_the_intervals_are_honest(settings):
    run = Run.of(noisy(0.6), **settings)
    assert 0.8 < run.estimate_ratio() < 1.25
    assert 0.87 < run.coverage < 0.95


def test_intervals_are_wider_where_the_data_are_noisier():
    clean = tucker_problem(SHAPE, RANKS, 1, seed=0).truth
    levels = np.where(np.arange(SHAPE[0]) % 2, 0.3, 0.03)[:, None, None] * clean.std()
    truth = clean + levels * np.random.default_rng(5).standard_normal(SHAPE)
    bounds = Run.of(hide(truth, 0.6, seed=0)).completion.assessment
    widths = bounds.upper - bounds.lower
    assert np.median(widths[1::2]) > 4 * np.median(widths[::2])


@pytest.mark.parametrize(
    ("tile", "pattern"), [((1, 1, 1), "scattered"), ((1, 1, 16), "fibres"), ((4, 5, 1), "blocks")]
)
def test_cells_are_held_out_as_the_gaps_are(tile, pattern):
    run = Run.of(hide_tiles(noisy().truth, tile, 0.3, seed=0))
    assert run.completion.summary.validation.pattern == pattern
    assert 0.75 < run.estimate_ratio() < 1.3


def test_lone_gaps_beside_a_large_hole_get_their_own_estimate_and_intervals():
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.standard_normal((6, 48, 48)), (0, 2, 2))
    field += 0.1 * field.std() * rng.standard_normal(field.shape)
    field[:, 10:26, 20:36] = np.nan
    run = Run.of(hide(field, 0.7, seed=0))
    lone, hole = run.completion.summary.validation.parts
    assert (lone.pattern, hole.pattern) == ("scattered", "blocks")
    assert lone.rmse == pytest.approx(run.rmse, rel=0.2)
    assert hole.rmse > run.completion.summary.validation.rmse > 2 * lone.rmse
    assert 0.86 < run.coverage < 0.94


def test_pure_noise_gets_the_warning():
    run = Run.of(hide(np.random.default_rng(0).standard_normal(SHAPE), 0.5, seed=0))
    assert "no_better_than_baseline" in codes(run)
    assert run.rmse < 1.03


def test_gross_errors_are_resisted_and_named():
    clean, rng = tucker_problem(SHAPE, RANKS, 0.6, seed=0), np.random.default_rng(3)
    spoilt = ~np.isnan(clean.data) & (rng.random(SHAPE) < 0.05)
    problem = Problem(clean.truth, clean.data + 10 * clean.truth.std() * spoilt)
    run = Run.of(problem, loss="absolute")
    assert run.error < 1e-2 < Run.of(problem).error
    assert sorted(run.completion.outliers.indices.tolist()) == np.argwhere(spoilt).tolist()


def test_nonnegative_holds_for_values_bounds_and_factors():
    truth = np.maximum(waves() - 0.3, 0)
    result = complete(hide(truth, 0.4, seed=0).data, Settings(nonnegative=True, **BRIEF))
    assert min(result.fitted.min(), result.assessment.lower.min()) == 0
    assert all(factor.min() >= 0 for factor in result.parafac.factors)


def test_counts_get_no_negative_interval():
    counts = np.random.default_rng(0).poisson(2 * waves()[::3]).astype(float)
    result = Run.of(hide(counts, 0.7, seed=0)).completion
    assert result.assessment.lower[result.fitted >= 0].min() == 0


@pytest.mark.parametrize("smooth", [None, (0,)])
def test_an_empty_slice_is_interpolated_along_an_ordered_mode_only(smooth):
    problem = hide(waves(), 0.6, seed=0)
    problem.data[17] = problem.data[:, 3] = np.nan
    filled = Run.of(problem, smooth=smooth, **BRIEF).completion.fitted
    assert np.isnan(filled[:, 3]).all()
    known = np.arange(12) != 3
    np.testing.assert_allclose(filled[17, known], problem.truth[17, known], rtol=0.03)


def test_an_empty_slice_stays_empty_if_smoothing_is_forbidden():
    problem = hide(waves()[:, :4, :3], 0.6, seed=0)
    problem.data[17] = np.nan
    assert np.isnan(Run.of(problem, smooth=()).completion.fitted[17]).all()


def test_mixed_units_are_noticed_unless_that_is_forbidden():
    problem = hide(waves()[..., :6] * np.array([1e9, 1, 1e-3] * 2), 0.4, seed=0)
    run = Run.of(problem, **BRIEF)
    assert run.completion.summary.choices["standardize"] == 2
    np.testing.assert_allclose(run.completion.fitted[..., 2], problem.truth[..., 2], rtol=0.05)
    choices = Run.of(problem, standardize=False, smooth=(), **BRIEF).completion.summary.choices
    assert (choices["standardize"], choices["smooth"]) == (None, [])


def test_small_countries_are_filled_as_well_as_large_ones():
    rng, years = np.random.default_rng(0), np.arange(12)
    growth = rng.normal(0.02, 0.01, (60, 1)) + rng.normal(0, 0.003, (60, 12))
    people = 10 ** rng.uniform(4, 9, (60, 1)) * np.exp(growth.cumsum(axis=1))
    urban = people * (rng.uniform(0.3, 0.8, (60, 1)) + 0.005 * years)
    run = Run.of(hide(np.stack([people, urban, growth], axis=1), 0.7, seed=0), **BRIEF)
    errors = np.abs(run.completion.fitted / run.problem.truth - 1)[:, :2]
    assert np.quantile(errors[run.problem.hidden[:, :2]], 0.95) < 0.03


def test_a_refit_that_goes_astray_is_not_used(monkeypatch):
    problem = hide(noisy().truth[:12, :10, :8], 0.6, seed=0)
    sound, resumed, spoilt = Run.of(problem).rmse, Candidate.resumed, []

    def astray(candidate, data, own, checkpoint):
        for snapshot in resumed(candidate, data, own, checkpoint):
            spoilt.append(candidate)
            yield replace(snapshot, fit=replace(snapshot.fit, tensor=snapshot.fit.tensor + 5))

    monkeypatch.setattr(Candidate, "resumed", astray)
    monkeypatch.setattr(Proposals, "_polishes", lambda _: [])
    assert Run.of(problem).rmse < 1.3 * sound
    assert spoilt


def test_a_time_limit_returns_the_best_so_far():
    run = Run.of(noisy(), time_limit_seconds=1e-6)
    assert run.completion.summary.stop_reason == "time_limit"
    assert "not_converged" in codes(run)
    assert np.isfinite(run.completion.fitted).all()


@pytest.mark.parametrize("step", [1, 5, 40])
def test_cancelling_stops_at_any_step(step):
    result = complete(noisy().data, progress=lambda progress: progress.iteration >= step)
    assert result.summary.stop_reason == "cancelled"
    assert result.summary.iterations <= step + 1
    assert np.isfinite(result.fitted).all()


@pytest.mark.parametrize("seed", range(40))
def test_awkward_tensors_are_filled_with_sane_values(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, [12, 8, 5, 3, 3][seed % 5] + 1, size=2 + seed % 5)
    kinds = [
        np.full(shape, 7.0),
        np.zeros(shape),
        rng.poisson(0.5, shape),
        1e9 + rng.standard_normal(shape),
        1e-150 * rng.standard_normal(shape),
        1e150 * rng.standard_normal(shape),
        rng.standard_cauchy(shape),
    ]
    data = np.where(rng.random(shape) < rng.choice([0.2, 0.7, 1]), kinds[seed % 7], np.nan)
    data.flat[0] = kinds[seed % 7].flat[0]
    extra = [{}, {"loss": "absolute"}, {"smooth": (0,)}, {"standardize": 1}][seed % 4]
    result = complete(data, Settings(**extra))
    low, high = np.nanmin(data), np.nanmax(data)
    slack = 3 * (high - low) + 1e-6 * abs(high)
    known = result.fitted[~np.isnan(result.fitted)]
    assert ((low - slack <= known) & (known <= high + slack)).all()
    assert not np.isnan(result.fitted[~np.isnan(data)]).any()
    assert "parafac_failed" not in [warning.code for warning in result.summary.warnings]


def test_a_large_tensor_is_tuned_on_a_part_within_the_estimated_memory(monkeypatch):
    monkeypatch.setattr("solvers.search.part._PART_CELLS", 20_000)
    problem, stages = tucker_problem((90, 90, 80), (4, 4, 4), 0.2, seed=0, noise=0.05), set()
    tracemalloc.start()
    result = complete(problem.data, progress=lambda progress: stages.add(progress.stage))
    peak = tracemalloc.get_traced_memory()[1] + problem.data.nbytes
    tracemalloc.stop()
    assert "tuning on a part" in stages
    assert (result.summary.ranks, problem.error(result.fitted) < 0.01) == ([4, 4, 4], True)
    estimate = estimate_memory(problem.data.shape, problem.data.size // 5, Settings())
    assert peak < estimate


def test_amino_acids_from_a_tenth(shared_data):
    assert Run.of(hide(load_amino(shared_data).tensor, 0.1, seed=1)).error < 0.02


def test_hangzhou_beats_the_best_published(shared_data):
    run = Run.of(load_hangzhou(shared_data)["random40"])
    assert run.rmse < 25.90
    assert 0.87 < run.coverage < 0.93
