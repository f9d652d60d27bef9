"""A model is one file and one line in the catalogue."""

import numpy as np
import pytest

from solvers import InputError, Settings, complete, load_model
from solvers.models.catalogue import TABLE_MODELS
from tests.support import tables
from tests.support.row_maximum import RowMaximum


@pytest.fixture
def listed():
    TABLE_MODELS.append(RowMaximum)
    yield
    if RowMaximum in TABLE_MODELS:
        TABLE_MODELS.remove(RowMaximum)


def peaks(rows=500):
    """Small counts, which share one unit. The last column is the largest of the others, plus 2."""
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 30, (rows, 7)).astype(float)
    truth[:, -1] = truth[:, :-1].max(axis=1) + 2
    data = truth.copy()
    data[rng.random(rows) < 0.3, -1] = np.nan
    return truth, data, [tables.members(rows), tables.variables(7)]


def test_a_listed_model_is_raced_blended_stored_and_applied(listed):
    truth, data, axes = peaks()
    old, new = np.arange(400), np.arange(400, 500)
    result = complete(data[old], Settings(parafac_components=0), axes=[axes[0].take(old), axes[1]])
    (entry,) = (own for own in result.summary.candidates if own.name == "row maximum")
    assert 0 < entry.weight < 1
    assert "the row's maximum" in result.summary.description
    assert np.abs(result.completed - truth[old]).mean(axis=0)[-1] < 0.1

    arrays = result.model.arrays()
    applied = load_model(arrays).apply(data[new], [axes[0].take(new), axes[1]])
    assert np.abs(applied.completed - truth[new]).mean(axis=0)[-1] < 0.1

    TABLE_MODELS.remove(RowMaximum)
    without = complete(data[old], axes=[axes[0].take(old), axes[1]])
    assert np.abs(without.completed - truth[old]).mean(axis=0)[-1] > 0.4
    with pytest.raises(InputError, match="'row-maximum-1' that is unknown"):
        load_model(arrays)


def test_a_model_that_breaks_down_is_left_out_with_those_that_need_it(listed, monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("solvers.models.tables.neighbours.NearestRows.fit", broken)
    _, data, axes = peaks(100)
    names = {own.name for own in complete(data, axes=axes).summary.candidates}
    assert {"regression", "row maximum"} <= names
    assert not {"nearest rows", "local regression"} & names
