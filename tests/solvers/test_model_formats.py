"""Models of every released format open and fill as they did. Damaged ones are refused."""

import io
import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import tensorfill
from solvers import Axis, InputError, load_model
from solvers.stored.files import read_arrays
from solvers.stored.packing import sealed
from tests.support import tables

RELEASES = sorted(path.stem for path in Path(__file__).with_name("releases").glob("*.npz"))


@cache
def released(name):
    """A model's arrays. Beside them are new data, and the answer that its release gave."""
    return dict(np.load(Path(__file__).with_name("releases") / f"{name}.npz"))


def answer(arrays):
    if "then.axes" in arrays:
        axes = [
            Axis(**axis | {key: np.array(axis[key]) for key in ("positions", "clock") if axis[key]})
            for axis in json.loads(str(arrays["then.axes"]))
        ]
    else:
        hours = range(2840, 2900)
        time = Axis.of_times("time", [str(hour) for hour in hours], 3600.0 * np.array(hours))
        axes = [time, Axis("column", ["a", "b", "c"], "variables")]
    result = load_model(arrays).apply(arrays["then.data"], axes)
    ends = result.assessment
    return {"then.fitted": result.fitted, "then.lower": ends.lower, "then.upper": ends.upper}


def assert_as_released(now, arrays):
    for name in now.keys() & arrays.keys():
        # The folds of a sparse model are in single precision, whose rounding follows the machine.
        tolerance = 1e-4 * np.nanstd(arrays["then.fitted"])
        np.testing.assert_allclose(now[name], arrays[name], rtol=1e-5, atol=tolerance)


@pytest.fixture(scope="module")
def current():
    return dict(tables.panel(np.random.default_rng(0), 20, 12).solve().model.arrays())


def saved(arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@pytest.mark.parametrize("name", RELEASES)
def test_a_released_model_fills_as_it_did_and_again_once_it_is_saved(name):
    arrays = released(name)
    assert arrays["format"] == name.rpartition("-")[0]
    assert_as_released(answer(arrays), arrays)
    assert_as_released(answer(arrays_then(arrays) | dict(load_model(arrays).arrays())), arrays)


def arrays_then(arrays):
    return {name: array for name, array in arrays.items() if name.startswith("then.")}


def test_any_missing_or_changed_array_is_noticed(current):
    rng = np.random.default_rng(0)
    for name, array in current.items():
        others = {key: value for key, value in current.items() if key != name}
        spoilt = np.frombuffer(array.tobytes(), np.uint8).copy()
        if spoilt.size:
            spoilt[rng.integers(spoilt.size)] ^= 1
        changes = [spoilt.view(array.dtype).reshape(array.shape), np.zeros((2, 3)), np.array("x")]
        changed = others | {name: changes[rng.integers(0 if spoilt.size else 1, 3)]}
        with pytest.raises(InputError):
            load_model(changed if rng.random() < 0.5 else others)


@pytest.mark.parametrize("name", RELEASES)
def test_a_released_model_that_lacks_an_array_is_refused_unless_it_never_needed_it(name):
    arrays, refused = released(name), 0
    names = sorted(arrays.keys() - arrays_then(arrays).keys())
    chosen = np.random.default_rng(0).permutation(names)[:25]
    for lacking in chosen:
        try:
            now = answer({key: value for key, value in arrays.items() if key != lacking})
        except InputError:
            refused += 1
        else:
            assert_as_released(now, arrays)
    assert refused >= 0.85 * len(chosen)


@pytest.mark.parametrize("name", ["dense-4-series", "dense-4-array", "sparse-cp-1-scores"])
def test_a_released_model_whose_arrays_do_not_fit_together_is_refused_or_unharmed(name):
    arrays, rng, refused = released(name), np.random.default_rng(0), 0
    for key in rng.permutation(sorted(arrays.keys() - arrays_then(arrays).keys()))[:25]:
        try:
            now = answer(arrays | {key: [np.zeros((2, 3, 7)), np.array("x")][rng.integers(2)]})
        except InputError:
            refused += 1
        else:
            assert_as_released(now, arrays)
    assert refused > 10


def test_what_is_no_part_of_the_format_is_refused(current):
    with pytest.raises(InputError, match="not a tensorfill model"):
        load_model({"x": np.ones(3)})
    with pytest.raises(InputError, match="'dense-99' is unknown"):
        load_model(current | {"format": np.array("dense-99")})
    with pytest.raises(InputError, match=r"'reference\.histroy' is no part of its format"):
        load_model(sealed(current | {"reference.histroy": np.ones(3)}))
    with pytest.raises(InputError, match="'oracle-1' that is unknown: upgrade"):
        load_model(sealed(current | {"ensemble.table.models.0.fitted.tag": np.array("oracle-1")}))


def test_a_file_that_declares_a_huge_array_is_refused_without_making_room(current, tmp_path):
    path, header = tmp_path / "model.npz", io.BytesIO()
    path.write_bytes(saved(current))
    assert tensorfill.load(path).axes[0].name == "member"
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("reference.more.npy", header.getvalue())
    with pytest.raises(tensorfill.InputError, match="declares more data than it holds"):
        tensorfill.load(path)


def test_a_file_with_damaged_bytes_is_refused_or_whole(current):
    whole, rng, refused = saved(current), np.random.default_rng(0), 0
    for _ in range(40):
        spoilt = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.2 else whole)
        for place in rng.integers(len(spoilt), size=2):
            spoilt[place] = rng.integers(256)
        try:
            model = load_model(read_arrays(io.BytesIO(spoilt)))
        except InputError:
            refused += 1
        else:
            assert model.arrays()["checksum"] == current["checksum"]
    assert refused > 30
