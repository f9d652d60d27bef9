"""Tensors given as lists of cells, whose cost must not depend on their gaps."""

import io
import json
import tracemalloc

import numpy as np
import pytest
import scipy.io

from app.formats import ReadOptions, SparseCells, read_tensor
from tensorfill.reading import sorting
from tests.formats.files import read, refusal, running, same, saved, write
from tests.formats.test_arrays import CUBE, GAPPED, OBSERVED

HUGE = (20_000, 20_000, 2_500)


def lines(indices, values):
    return "".join(f"{i} {j} {k} {v}\n" for (i, j, k), v in zip(indices + 1, values, strict=True))


FILES = {
    "npz": lambda i, v, s: saved(np.savez, indices=i, values=v, shape=s),
    "by column": lambda i, v, s: saved(
        np.savez_compressed, indices=np.asfortranarray(i, ">u2"), values=v, shape=s
    ),
    "by mode": lambda i, v, s: saved(np.savez, indices=i.T.copy(), values=v, shape=s),
    "coords": lambda i, v, s: saved(np.savez, coords=i.T, data=v, shape=s, fill_value=0),
    "tns": lambda i, v, s: f"3 {len(v)}\n{s[0]} {s[1]} {s[2]}\n{lines(i, v)}".encode(),
    "sptensor": lambda i, v, s: (
        f"sptensor\n3\n{s[0]} {s[1]} {s[2]}\n{len(v)}\n{lines(i, v)}".encode()
    ),
    "json": lambda i, v, s: json.dumps(
        {"shape": s, "indices": i.tolist(), "values": v.tolist()}
    ).encode(),
    "mat": lambda i, v, s: saved(
        scipy.io.savemat, {"X": {"subs": i + 1.0, "vals": v[:, None], "size": s}}
    ),
}


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(sorting, "RUN_ENTRIES", 2048)
    monkeypatch.setattr("app.formats.arrays.tns._LINES_A_BLOCK", 2048)


def scattered(count):
    rng = np.random.default_rng(0)
    return rng.integers(HUGE, size=(count, 3)), rng.normal(size=count)


@pytest.mark.parametrize("kind", FILES)
def test_a_trillion_cells(tmp_path, short_runs, kind):
    indices, values = scattered(7000)
    (tmp_path / "file").write_bytes(FILES[kind](indices, values, HUGE))
    with running(kind == "npz"), read_tensor(tmp_path / "file") as tensor:
        assert isinstance(tensor.cells, SparseCells)
        assert (tensor.shape, tensor.observed, tensor.upload) == (HUGE, 7000, None)
        positions, found = map(np.concatenate, zip(*tensor.cells.entries(999), strict=True))
    expected = np.ravel_multi_index(indices.T, HUGE)
    assert positions.tolist() == sorted(expected)
    same(found, values[expected.argsort()])
    assert [warning.code for warning in tensor.warnings] == ["empty_slices"] * 3


def test_the_clients_list_is_read_likewise():
    dims = np.frombuffer(b'["a", "b", "c"]', np.uint8)
    arrays = {"indices": np.argwhere(OBSERVED), "values": CUBE[OBSERVED], "shape": CUBE.shape}
    tensor = read(saved(np.savez, tensorfill_dims=dims, **arrays))
    same(tensor.array, GAPPED)
    assert (tensor.names, tensor.upload) == (["a", "b", "c"], None)


def test_memory_does_not_grow_with_the_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "RUN_ENTRIES", 1 << 15)
    monkeypatch.setattr("tensorfill.reading.survey.BLOCK_CELLS", 1 << 15)
    peaks = []
    for count in (300_000, 1_200_000):
        (tmp_path / "file").write_bytes(FILES["npz"](*scattered(count), HUGE))
        tracemalloc.start()
        options = ReadOptions(duplicates="mean")
        with running(False), read_tensor(tmp_path / "file", options):
            peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 8 * 900_000


def test_repeats_and_faults_are_found_across_blocks(short_runs):
    indices = np.argwhere(np.ones((20, 20, 20)))
    text = lines(indices, np.full(8000, 1.5))
    refusal(text + "1 1 2 2.5\n", "line 2 ", "line 8,001")
    assert read(text + "1 1 2 2.5\n", duplicates="mean").array[0, 0, :3].tolist() == [1.5, 2, 1.5]
    refusal(text + "1 1.5 2 2.5\n", "line 8,001", "whole number")
    refusal(text + "1 1 2.5\n", "Line 8,001 has 3 columns")
    assert read(text + "0 0 0 2.5\n").array.shape == (21, 21, 21)


@pytest.mark.parametrize("kind", ["npz", "tns", "json", "mat"])
def test_limits_count_observations_and_lengths(kind):
    indices, values = scattered(10)
    file = FILES[kind]
    refusal(file(indices, values, (10**9, 20_000, 2500)), "length 1,000,000,000", status=413)
    refusal(file(indices, values, (10**7,) * 3), "more cells than can be counted", status=413)
    limits = {"max_observations": 9}
    refusal(file(indices, values, HUGE), "MAX_OBSERVATIONS", status=413, limits=limits)


@pytest.mark.parametrize("kind", FILES)
def test_the_answer_lists_the_gaps_too(kind):
    indices, values = np.argwhere(OBSERVED)[::-1], CUBE[OBSERVED][::-1]
    upload = read(FILES[kind](indices, values, (2, 3, 4)))
    same(upload.array, GAPPED)
    original = write("original", upload)
    same(read(original).array, np.where(OBSERVED, CUBE, 0.5))
    if kind == "npz":
        same(np.load(io.BytesIO(original))["values"], [*values, *[0.5] * 4])


def test_a_list_keeps_its_comments_spacing_and_encoding():
    text = "# é\r\n1\t1\t1.50 # first\r\n1\t2\tNA\r\n2\t2\t3.25\r\n"
    after = write("original", read(text.encode("utf-16")), 1 / 3).decode("utf-16")
    assert after == text.replace("NA", "0.333") + "2\t1\t0.333\r\n"
    dense = "tensor\n2\n2 2\n1.0e0\nNaN\n3.5\n4.5\n"
    assert write("original", read(dense)).decode() == dense.replace("NaN", "0.5")
