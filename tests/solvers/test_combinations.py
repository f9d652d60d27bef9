"""Seeded mixtures of axes, gaps and settings: each is fitted, stored and applied."""

import numpy as np
import pytest

from solvers import Axis, Censored, Settings, complete, load_model
from tests.support.problems import BRIEF

SETTINGS = [
    {},
    {"angles": ["v0"]},
    {"fill": "inside"},
    {"max_gap": 2},
    {"bounds": {"v0": (0, 360)}},
    {"smooth": ()},
    {"loss": "absolute"},
    {"lambda": 0},
    {"standardize": False},
    {"periods": [6], "nonnegative": True},
    {"lambda": 0.5},
]


def first_axis(kind, rows):
    labels = [f"r{row}" for row in rows]
    if kind == "members":
        return Axis("row", labels, "members")
    if kind == "depths":
        return Axis.of_numbers("row", labels, -(rows**1.3))
    return Axis.of_times("row", labels, 3600.0 * (rows**1.2 if kind == "uneven" else rows))


@pytest.mark.parametrize("seed", range(22))
def test_a_fit_and_its_model_give_sound_answers(seed):
    rng, folds = np.random.default_rng(seed), BRIEF if seed % 4 else {}
    settings = Settings(**SETTINGS[seed % len(SETTINGS)], **folds)
    kind = rng.choice(["members", "depths", "uneven", "times"])
    old, new, variables = rng.choice([8, 24, 55]), rng.choice([1, 9]), rng.integers(1, 4)
    shape = (old + new, *[3] * rng.integers(2), variables)
    waves = np.sin(np.arange(shape[0]) / 3).reshape(-1, *[1] * (len(shape) - 1))
    truth = (150 + 100 * waves) * rng.uniform(0.5, 1, shape[1:]) + rng.normal(0, 3, shape)
    data = np.where(rng.random(shape) < 0.2, np.nan, truth)
    data[0], data[old // 2] = truth[0], np.nan
    rest = [Axis("site", list("abc"))] * (len(shape) - 2)
    rest.append(Axis("quantity", [f"v{k}" for k in range(variables)], "variables"))

    def part(rows):
        values = data[rows]
        cells = np.argwhere(np.isnan(values))[: 2 * (seed % 3 == 0 and not settings.angles)]
        limits = Censored(cells, np.full(len(cells), -np.inf), truth[rows][tuple(cells.T)] + 5)
        return values, [first_axis(kind, rows), *rest], limits

    values, axes, limits = part(np.arange(old))
    fit = complete(values, settings, axes=axes, censored=limits)
    values, axes, limits = part(np.arange(old, old + new))
    applied = load_model(fit.model.arrays()).apply(values, axes, censored=limits)
    means = np.nanmean(fit.data.reshape(-1, variables), axis=0)
    for result, rows in ((fit, slice(old)), (applied, slice(old, None))):
        filled = np.isnan(result.data) & ~np.isnan(result.fitted)
        errors = np.abs(result.fitted - truth[rows])[filled]
        # The noise is 3. New rows may lie beyond all that a few old ones have shown.
        if result is fit:
            assert errors.mean() < 8
            assert errors.max() < 25
        elif filled.any():
            assert errors.mean() < 0.65 * np.abs(means - truth[rows])[filled].mean()
        if result.assessment:
            assert (result.assessment.lower <= result.fitted)[filled].all()
            assert (result.fitted <= result.assessment.upper)[filled].all()
        assert "NaN" not in result.summary.model_dump_json()
    if settings.fill == "all" and settings.max_gap is None:
        assert not np.isnan(applied.completed).any()
