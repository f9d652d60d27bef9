"""Real files, each with at most the option that it needs."""

import numpy as np
import pytest

from tests.formats.files import read, refusal


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("amino.mat", {}, [5, 201, 61]),
        ("hangzhou.mat", {"missing": 0}, [80, 25, 108]),
        ("bcsd_obs_1999.nc", {"variable": "tas"}, [12, 33, 81]),
        ("bcsd_obs_1999.nc", {}, [12, 33, 81, 2]),
        ("world_bank_pop.csv", {}, [266, 4, 18]),
        ("toolbox_dense.tns", {}, [3, 3, 3]),
        ("toolbox_sparse.tns", {}, [5, 4, 3]),
        ("frostt_small.tns", {}, [2, 3, 2]),
    ],
)
def test_it_is_read(shared_data, name, options, shape):
    assert list(read(shared_data / name, **options).array.shape) == shape


def test_the_amino_acids_have_their_wavelengths(shared_data):
    tensor = read(shared_data / "amino.mat")
    assert tensor.names[1:] == ["EmAx", "ExAx"]
    assert tensor.labels[1:] == [list(range(250, 451)), list(range(240, 301))]
    assert [dim.kind for dim in tensor.dims[1:]] == ["line", "line"]


def test_the_three_amino_acid_files_agree(shared_data):
    expected = read(shared_data / "amino.mat").array
    for name in ("amino_tensor_toolbox.mat", "amino_sptensor.txt"):
        np.testing.assert_allclose(read(shared_data / name).array, expected, rtol=1e-6)


def test_the_needed_options_are_named(shared_data):
    assert refusal(shared_data / "douban.npz").candidates == ["train", "test"]
    assert "many_zeros" in read(shared_data / "hangzhou.mat").warnings
