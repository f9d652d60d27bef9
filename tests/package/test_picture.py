"""What the picture shows, read back from the figure."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

import tensorfill
from benchmarks.fluorescence import fluorescence
from tests.package.samples import QUICK, ratings, sensors
from tests.support.tables import device_log


def charts(result):
    figure = result.plot()
    figure.draw_without_rendering()
    return {chart.get_title("left") or chart.get_xlabel(): chart for chart in figure.axes}


@pytest.mark.parametrize(("hours", "tick"), [(20, ":00"), (96, "Mar"), (1000, " ")])
def test_sensors_are_lines_on_their_own_scales_with_readable_times(hours, tick):
    frame = sensors(hours)[0]
    drawn = charts(tensorfill.complete(frame, standardize=1, holdout=0.1, **QUICK))
    for name in frame:
        measured = drawn[name].lines[1].get_ydata()
        assert np.isin(measured[np.isfinite(measured)], frame[name]).all()
        assert drawn[name].get_shared_y_axes().get_siblings(drawn[name]) == [drawn[name]]
        assert drawn[name].collections[0].get_paths()
    labels = drawn["co2"].get_xticklabels()
    assert any(tick in label.get_text() for label in labels)
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("step", [1, -1])
def test_north_is_at_the_top(step):
    latitudes = np.arange(40.0, 48)[::step]
    grid = xr.DataArray(np.ones((6, 8, 3)), {"lon": range(6), "lat": latitudes, "run": list("abc")})
    grid = (grid * grid.lat).where(np.random.default_rng(0).random(grid.shape) > 0.2)
    chart = charts(tensorfill.complete(grid, **QUICK))["With the fills"]
    assert (chart.get_xlabel(), chart.get_ylim()) == ("lon", (39.5, 47.5))
    assert np.allclose(chart.collections[0].get_array()[:, 0], np.arange(40, 48), atol=0.5)


def test_fluorescence_leads_with_its_components():
    made = fluorescence(2, 0, samples=12, step=12, rayleigh=0, raman=0, bad=False)
    labels = {"sample": range(12)} | {axis.name: axis.positions for axis in made.axes[1:]}
    drawn = charts(tensorfill.complete(xr.DataArray(made.data, labels), split_half=0, **QUICK))
    assert list(drawn)[:3] == ["sample", "emission", "excitation"]
    assert sum(line.get_linestyle() != "-" for line in drawn["emission"].lines) == 2 * 2
    assert sum(": ex " in title for title in drawn) == 2
    assert {"components", "Residuals from the components"} <= drawn.keys()
    assert any(title.startswith("leverage") for title in drawn)


def test_a_sparse_job_shows_its_model_and_its_test():
    drawn = charts(tensorfill.complete(ratings()[0]))
    assert {"Filled values", "Predicted against measured", "Singular values"} <= drawn.keys()


@pytest.mark.parametrize(
    "data", [[1, None, 3], [[1, None]], [[5, 5], [None, 5]], np.ones((2, 1, 2, 2, 2))]
)
def test_the_smallest_data_have_a_picture_too(data):
    assert "Singular values" in charts(tensorfill.complete(data))


def test_a_log_shows_one_members_readings_with_the_fills_between_them():
    _, data = device_log(np.random.default_rng(0))
    drawn = charts(tensorfill.complete(data, parafac_components=0))
    (title,) = (title for title in drawn if title.endswith(", temp"))
    own = data[data["device"] == title.removesuffix(", temp")]["temp"].dropna()
    filled, _, measured, _ = (line.get_ydata() for line in drawn[title].lines)
    assert sorted(measured) == sorted(own)
    assert np.isfinite(filled).sum() > 5 * len(own)
