"""MATLAB's containers, and MAT files given back with their gaps filled."""

import io

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from app.formats.arrays.matlab.tree import cell_array
from tests.formats.files import read, refusal, same, saved, write
from tests.formats.test_arrays import CUBE, GAPPED, OBSERVED, mat_5, mat_7_3

FILLED = np.where(OBSERVED, CUBE, 0.5)


def loaded(content, **options):
    contents = scipy.io.loadmat(io.BytesIO(content), **options)
    return {name: value for name, value in contents.items() if not name.startswith("__")}


@pytest.mark.parametrize("name", ["cell_of_slices", "cell_of_slices_plus_conc"])
@pytest.mark.parametrize("options", [{}, {"variable": "X"}])
def test_a_cell_array_is_slices(cases, name, options):
    upload = read(cases / f"files/{name}.mat", **options)
    assert upload.array.shape == (6, 4, 3)
    same(upload.array, np.dstack(loaded(upload.upload)["X"][0]))


def test_a_struct_array_is_slices(cases):
    upload = read(cases / "files/struct_array_v73.mat")
    assert upload.array.shape == (6, 4, 3)
    with h5py.File(cases / "files/struct_array_v73.mat") as file:
        same(upload.array, np.dstack([file[at][()].T for at in file["S/eem"][:, 0]]))
    with h5py.File(io.BytesIO(write("original", upload, 7.0, keep_observed=False))) as file:
        same(file[file["S/eem"][2, 0]][()], np.full((4, 6), 7))


def test_cells_of_different_sizes_are_named():
    ragged = cell_array([np.ones((3, 4)), np.ones((5, 4))])
    refusal(saved(scipy.io.savemat, {"X": ragged}), "'X' is a cell array", "3 x 4, 5 x 4")
    both = saved(scipy.io.savemat, {"X": ragged, "conc": np.eye(2)})
    refusal(both, "cell array", variable="X")
    assert "'X' is a cell array" in read(both).warnings["variable_assumed"]


@pytest.mark.parametrize("options", [{}, {"variable": "EEM"}, {"variable": "EEM.data"}])
def test_a_dataset_object(cases, options):
    upload = read(cases / "files/pls_dataset_object.mat", **options)
    assert (upload.array.shape, upload.array[0, 0, 0]) == ((3, 6, 4), 71.8)
    assert upload.names == ["Sample", "Emission", "Excitation"]
    assert upload.labels == [["s1", "s2", "s3"], [*range(300, 330, 5)], [240, 250, 260, 270]]
    assert "'s3'" in upload.warnings["excluded_slices"]
    after = loaded(write("original", upload))["EEM"]
    assert after.classname == "dataset"
    same(after["data"][0, 0], np.nan_to_num(upload.array, nan=0.5))


def test_an_unfolded_matrix_is_folded(cases):
    path = cases / "files/unfolded_DimX.mat"
    matrix = loaded(path.read_bytes())["X"]
    cube = matrix.reshape((3, 6, 4), order="F")
    same(read(path).array, cube)
    same(read(saved(scipy.io.savemat, {"X": matrix}), shape="3,6,4").array, cube)
    same(read(path, shape="3,24").array, matrix)


def struct_array(cube):
    items = [(cube[..., at], f"s{at}") for at in range(cube.shape[-1])]
    return np.array(items, [("eem", object), ("name", object)])


FORMS = {
    "array": lambda cube: {"X": cube},
    "single": lambda cube: {"a_long_name": cube.astype("f4")},
    "field": lambda cube: {"X": {"note": "a", "inner": {"values": cube}}},
    "cells": lambda cube: {"X": cell_array(list(np.moveaxis(cube, 2, 0)))},
    "structs": lambda cube: {"X": struct_array(cube)},
    "unfolded": lambda cube: {"X": cube.reshape((2, 12), order="F"), "DimX": [2.0, 3, 4]},
    "tensor": lambda cube: {"X": {"data": cube, "size": [2.0, 3, 4]}},
}
OTHERS = {"flag": np.array([True, False]), "z": 1 + 2j, "note": "é", "filled": np.int8(3)}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_mat_file_comes_back_whole(form, compressed):
    def file(cube):
        return saved(scipy.io.savemat, FORMS[form](cube) | OTHERS, do_compression=compressed)

    upload, expected = read(file(GAPPED)), file(FILLED)
    same(upload.array, GAPPED)
    original = write("original", upload)
    assert repr(loaded(original)) == repr(loaded(expected))
    assert compressed or original[128:] == expected[128:]
    marked = loaded(write("mat", upload))
    same(marked.pop("completed"), FILLED)
    same(marked.pop("filled").astype(float), ~OBSERVED)
    assert marked["filled_"] == 3
    assert all(repr(marked[k]) == repr(v) for k, v in loaded(expected).items() if k != "filled")


def test_doubles_that_matlab_stored_as_bytes_take_fractions():
    content = bytearray(saved(scipy.io.savemat, {"X": np.uint8([[1, 0], [3, 4]])}))
    content[144] = 6  # The class is double.
    same(loaded(write("original", read(bytes(content), missing="0")))["X"], [[1, 0.5], [3, 4]])


@pytest.mark.parametrize("save", [mat_5, mat_7_3])
def test_an_sptensor_gets_an_entry_for_each_gap(tmp_path, save):
    subs, values = np.argwhere(OBSERVED) + 1.0, CUBE[OBSERVED][:, None]
    variables = {"X/subs": subs, "X/vals": values, "X/size": np.array([2.0, 3, 4]), "n": np.eye(2)}
    upload = read(save(tmp_path / "file", variables))
    original = write("original", upload)
    assert original[:128] == upload.upload[:128]
    same(read(original).array, FILLED)
    marked = loaded(write("mat", upload))
    same(marked["completed"], FILLED)
    same(marked["n"], np.eye(2))
    same(marked["X"]["subs"][0, 0][: len(subs)], subs)


def test_a_sparse_matrix_stays_sparse():
    upload = read(saved(scipy.io.savemat, {"R": scipy.sparse.csc_array([[1.0, 0], [0, 4]])}))
    same(loaded(write("original", upload))["R"].toarray(), [[1, 0.5], [0.5, 4]])
