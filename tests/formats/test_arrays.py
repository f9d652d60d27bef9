"""NumPy, MATLAB, netCDF, HDF5 and lists of coordinates."""

import gzip

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io

from tests.formats.files import read, refusal, same, saved

CUBE = np.arange(1.0, 25).reshape(2, 3, 4)
OBSERVED = CUBE % 5 != 0
GAPPED = np.where(OBSERVED, CUBE, np.nan)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f8", ">f4", "f2", "i1", ">i4", "u8", "?"])
def test_npy_of_any_type_and_order(dtype, order):
    array = CUBE.astype(dtype, order=order)
    same(read(saved(np.save, array)).array, array)
    same(read(gzip.compress(saved(np.save, array))).array, array)


def test_a_mask_is_true_where_observed():
    tensor = read(saved(np.savez_compressed, x=CUBE, mask=OBSERVED))
    same(tensor.array, GAPPED)
    assert (tensor.reading.variable, tensor.reading.mask) == ("x", "mask")


def test_several_candidates_are_listed():
    file = saved(np.savez, rain=CUBE, wind=-CUBE)
    error = refusal(file, "rain (2 x 3 x 4)")
    assert (error.option, error.candidates) == ("variable", ["rain", "wind"])
    same(read(file, variable="wind").array, -CUBE)
    refusal(file, "'rain'", variable="snow")


def mat_7_3(path, variables):
    """As MATLAB writes it: HDF5 behind a header, with the axes reversed and objects as groups."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            file.create_dataset(name, data=np.atleast_2d(array).T).attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def mat_5(path, variables):
    nested = {}
    for name, array in variables.items():
        owner, _, field = name.rpartition("/")
        (nested.setdefault(owner, {}) if owner else nested)[field] = array
    scipy.io.savemat(path, nested, appendmat=False, do_compression=True)
    return path


@pytest.mark.parametrize("save", [mat_5, mat_7_3])
@pytest.mark.parametrize(
    "variables",
    [
        {"X": GAPPED, "y": np.eye(2), "n": np.array(3.0)},
        {"X/data": GAPPED, "X/size": np.array([2.0, 3, 4])},
        {
            "X/subs": np.argwhere(OBSERVED) + 1.0,
            "X/vals": CUBE[OBSERVED][:, None],
            "X/size": np.array([2.0, 3, 4]),
        },
    ],
    ids=["array", "tensor", "sptensor"],
)
def test_both_mat_versions_give_the_same_axes(tmp_path, save, variables):
    tensor = read(save(tmp_path / "file", variables))
    same(tensor.array, GAPPED)
    assert tensor.reading.variable == "X"


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_netcdf_names_coordinates_and_packing(tmp_path, kind):
    axes = {"time": [0, 31], "lat": [30.5, 20.5, 10.5], "lon": [1, 2, 3, 4]}
    with netCDF4.Dataset(tmp_path / "file", "w", format=kind) as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", [name])[:] = values
        file["time"].units = "days since 2020-01-01"
        packed = file.createVariable("tas", "i2", list(axes), fill_value=-999)
        packed.scale_factor, packed.add_offset = 0.5, 10.0
        packed[:] = np.ma.array(CUBE, mask=~OBSERVED)
    tensor = read(tmp_path / "file")
    same(tensor.array, GAPPED)
    assert tensor.names == list(axes)
    assert tensor.labels == [["2020-01-01", "2020-02-01"], axes["lat"], axes["lon"]]


def test_hdf5_within_a_group_with_a_scale(tmp_path):
    with h5py.File(tmp_path / "file", "w") as file:
        file["run/counts"], file["run/depth"] = GAPPED, [5, 10, 20]
        file["run/depth"].make_scale("depth")
        file["run/counts"].dims[1].attach_scale(file["run/depth"])
    tensor = read(tmp_path / "file")
    same(tensor.array, GAPPED)
    assert (tensor.names[1], tensor.labels[1]) == ("depth", [5, 10, 20])


def entries(base):
    return "".join(
        f"{i + base} {j + base}\t{k + base} {CUBE[i, j, k]}\n" for i, j, k in np.argwhere(OBSERVED)
    )


@pytest.mark.parametrize(
    ("text", "base"),
    [
        (f"# a comment\n{entries(1)}", 1),
        (entries(0), 0),
        (f"sptensor\n3\n2 3 4\n{OBSERVED.sum()}\n{entries(1)}", 1),
        ("tensor\n3\n2 3 4\n" + "\n".join(map(str, GAPPED.ravel("F"))), None),
    ],
    ids=["frostt", "zero-based", "sptensor", "tensor"],
)
def test_lists_of_coordinates(text, base):
    tensor = read(text)
    same(tensor.array, GAPPED)
    assert (tensor.reading.format, tensor.reading.index_base) == ("tns", base)


def test_a_list_with_a_fault_names_its_line():
    refusal(entries(1) + "2 2 x 1.5\n", "Line 21, column 3")
    refusal(entries(1) + "1 1 1 7.5\n", "line 1 ", "line 21")
    refusal(f"sptensor\n3\n2 3 4\n30\n{entries(1)}", "promises 30")


def test_zero_is_a_value_unless_it_is_said_to_be_missing():
    zeros, marked = (saved(np.save, np.where(OBSERVED, CUBE, mark)) for mark in (0, -9999))
    assert not np.isnan(read(zeros).array).any()
    assert "missing=0" in read(zeros).warnings["many_zeros"]
    assert "missing=-9999" in read(marked).warnings["sentinel"]
    same(read(zeros, missing="0").array, GAPPED)
    same(read(marked, missing="-9999").array, GAPPED)
    assert not read(saved(np.save, CUBE)).warnings
