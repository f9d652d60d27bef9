"""Columns that add up in the data still do so once they are filled."""

import numpy as np
import pytest

from solvers import Axis, Settings, complete, load_model
from solvers.prepare.ties import Ties

NAMES = ["sand", "silt", "clay", "ph"]
AXES = [Axis("sample", kind="members"), Axis("column", NAMES, "variables")]


def soils(rows=200, seed=0):
    """Three shares of 100, each rounded by itself and often 0, and a column without a tie."""
    rng = np.random.default_rng(seed)
    truth = np.column_stack([100 * rng.dirichlet([3, 2, 0.2], rows), rng.normal(7, 1, rows)])
    return truth.round(1), np.where(rng.random(truth.shape) < 0.15, np.nan, truth.round(1))


def lone_gaps(data, tied):
    gaps = np.isnan(data) & np.isin(range(data.shape[1]), tied)
    return gaps & (gaps.sum(axis=1, keepdims=True) == 1)


def test_shares_add_up_within_their_bounds_here_and_in_new_rows():
    (truth, data), new = soils(), soils(60, seed=1)[1]
    result = complete(data, Settings(parafac_components=0), axes=AXES)
    for filled in (result.completed, load_model(result.model.arrays()).apply(new, AXES).completed):
        assert np.abs(filled[:, :3].sum(axis=1) - 100).max() < 0.2
        assert filled.min() >= 0
    lone, ends = lone_gaps(data, [0, 1, 2]), result.assessment
    assert (ends.upper - ends.lower)[lone].max() < 0.4
    covered = (ends.lower <= truth) & (truth <= ends.upper)
    assert covered[lone].mean() > 0.9
    assert 0.8 < covered[np.isnan(data) & ~lone].mean() < 0.98


def test_a_total_gives_back_its_part_through_an_outage_in_spite_of_a_slip():
    rng = np.random.default_rng(0)
    parts = rng.standard_normal((150, 2)).cumsum(axis=0) * [1, 30]
    truth = np.column_stack([parts, parts.sum(axis=1)])
    data = truth.copy()
    data[40:70, 0] = data[100:120, 2] = np.nan
    data[10, 2] += 50
    hours = Axis.of_times("time", [""] * 150, 3600.0 * np.arange(150))
    axes = [hours, Axis("meter", ["a", "b", "total"], "variables")]
    result = complete(data, Settings(parafac_components=0), axes=axes)
    assert np.abs(result.fitted - truth)[np.isnan(data)].max() < 1e-3
    assert result.summary.validation.by_variable[0].rmse < 0.01
    assert "sums of columns are kept" in result.summary.description


@pytest.mark.parametrize("seed", range(5))
def test_only_arithmetic_is_a_tie(seed):
    rng = np.random.default_rng(seed)
    size = np.exp(rng.normal(0, 3, 300))
    celsius = rng.normal(15, 8, 300)
    loose = [size, size * rng.normal(1, 0.002, 300), celsius.round(2) + rng.normal(0, 0.1, 300)]
    loose += [rng.random(300) < 0.01, rng.random(300) < 0.5, np.zeros(300), celsius.round(2)]
    assert Ties.find(np.column_stack(loose)[None]) is None
    fahrenheit = (1.8 * celsius + 32).round(1)
    assert Ties.find(np.column_stack([*loose, fahrenheit])[None]).columns.tolist() == [6, 7]


@pytest.mark.parametrize("gauges", [2, 20])
def test_a_few_wet_days_tie_no_gauges(gauges):
    rng = np.random.default_rng(0)
    for wet in range(5, 40):
        rain = rng.exponential(size=(300, gauges)) * (np.arange(300) < wet)[:, None]
        assert Ties.find(np.column_stack([rain, rng.standard_normal(300)])[None]) is None
