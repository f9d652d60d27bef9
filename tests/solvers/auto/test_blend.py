"""What chance among the held-out cells may not decide."""

import numpy as np

from solvers.validate.bands import ErrorScale
from solvers.validate.blend import Blend

TILES, CELLS = 100, 20


def scale():
    count = TILES * CELLS
    zeros = np.zeros(count, dtype=np.intp)
    return ErrorScale(np.ones(count), zeros, np.arange(count) // CELLS)


def errors(seed):
    return np.random.default_rng(seed).standard_normal(TILES * CELLS)


def test_a_model_is_stopped_early_only_if_later_steps_are_clearly_worse():
    early, late = errors(0), errors(0) + 0.5 * errors(1)
    late *= 1.002 * np.linalg.norm(early) / np.linalg.norm(late)
    histories = [np.array([2 * early, early, factor * late]) for factor in (1, 1.1)]
    assert Blend.fit(histories, scale()).steps == [3, 2]


def test_one_tile_that_nothing_predicts_does_not_choose_the_model():
    good, poor = errors(0), errors(0) + errors(1)
    good[:CELLS], poor[:CELLS] = 100, 90
    assert np.linalg.norm(poor) < np.linalg.norm(good)
    assert Blend.fit([good[None], poor[None]], scale()).members[0] == 0


def test_a_model_that_fails_alone_in_one_tile_pays_for_it():
    good, poor = errors(0), errors(0) + errors(1)
    good[:CELLS] = 100
    assert Blend.fit([good[None], poor[None]], scale()).weights[1, 0] > 0.9
