"""What is written is read back whole, by us and by the field's own libraries."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import tensorly
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from app.formats import Dim, Reading, write_parafac
from solvers.result import Parafac
from tests.formats.files import Read, read, refusal, same, write
from tests.support.commands import examples

FORMATS = ["npy", "npz", "json", "mat", "nc", "csv", "xlsx", "parquet"]
WORDS = ["NA", "007x", "=1+1", "+cmd", "a,b", 'say "x"', "Zoë", "東京", "null", "<b>&", "two words"]
LONG = "note,land,year,people\nest,=1+1,2000,1.5\nest,=1+1,2001,\nest,NA,2001,0.1\n"


@st.composite
def uploads(draw):
    shape = draw(arrays.array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=3))
    array = draw(arrays.arrays(float, shape, elements=st.floats(allow_infinity=False)))
    array.flat[0] = draw(st.floats(allow_nan=False, allow_infinity=False))
    dims = []
    for mode, size in enumerate(shape):
        kind = draw(st.sampled_from([st.sampled_from(WORDS), st.integers(-50, 3000)]))
        lists = st.lists(kind, min_size=size, max_size=size, unique=True)
        labels = draw(lists.filter(lambda labels: set(labels) != {"NA", "null"}))
        dims.append(Dim(name=f"axis{mode}", labels=sorted(labels)))
    return Read(array, dims, Reading(format="json"), {})


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(upload=uploads())
def test_values_come_back_bit_for_bit_with_their_labels(format, upload):
    again = read(write(format, upload))
    expected = np.where(np.isnan(upload.array), 0.5, upload.array)
    same(again.array, expected)
    # A spreadsheet has only one zero.
    assert format == "xlsx" or again.array.tobytes() == expected.tobytes()
    if format != "npy":
        assert again.names == upload.names
        assert [list(map(str, labels)) for labels in again.labels] == [
            list(map(str, labels)) for labels in upload.labels
        ]


def test_labels_that_all_spell_a_gap_cannot_be_told_from_an_empty_column_without_dims():
    table = "a,b,value\nx,NA,1.5\nx,null,2.5\ny,NA,3.5\ny,null,4.5\n"
    refusal(table, "`dims`")
    assert read(table, dims="a,b").labels == [["x", "y"], ["NA", "null"]]


def test_a_long_table_keeps_its_columns_and_says_what_was_filled():
    assert write("csv", read(LONG)).decode().splitlines() == [
        "note,land,year,people,filled",
        "est,'=1+1,2000,1.5,false",
        "est,'=1+1,2001,0.5,true",
        "est,NA,2000,0.5,true",
        "est,NA,2001,0.1,false",
    ]
    frame = pd.read_parquet(io.BytesIO(write("parquet", read(LONG))))
    assert frame["filled"].tolist() == [False, True, True, False]
    assert frame["land"].tolist() == ["=1+1", "=1+1", "NA", "NA"]


def test_a_wide_table_comes_back_wide_and_in_its_own_dialect():
    upload = read("land;2000;2001;2002\nDE;1,25;;\nFR;3;4;5\n")
    assert write("csv", upload).decode().splitlines() == [
        "land;2000;2001;2002;filled",
        "DE;1,25;0,5;0,5;2001|2002",
        "FR;3;4;5;",
    ]
    same(read(write("csv", upload, table="long")).array, [[1.25, 0.5, 0.5], [3, 4, 5]])


def test_a_formula_stays_text_in_a_spreadsheet():
    sheet = openpyxl.load_workbook(io.BytesIO(write("xlsx", read(LONG)))).active
    assert (sheet["B2"].value, sheet["B2"].data_type, sheet["D2"].value) == ("=1+1", "s", 1.5)


def test_other_libraries_read_what_we_write(tmp_path):
    upload, expected = read(LONG), [[1.5, 0.5], [0.5, 0.1]]
    (tmp_path / "file.nc").write_bytes(write("nc", upload))
    with xarray.open_dataset(tmp_path / "file.nc", engine="netcdf4") as dataset:
        assert dataset["people"].sel(land="NA", year=2001) == 0.1
    same(scipy.io.loadmat(io.BytesIO(write("mat", upload)))["completed"], expected)
    same(np.load(io.BytesIO(write("npz", upload)))["completed"], expected)
    assert json.loads(write("json", upload))["data"] == expected


def test_factors_are_labelled_and_load_into_tensorly(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    parafac = Parafac(np.array([3.0, 1.0]), [rng.random((n, 2)) for n in (2, 3, 4)], 0.9, None)
    dims = [Dim(name="land", labels=["=x", "NA"]), Dim(name="b"), Dim(name="c")]
    for format in ("npz", "csv"):
        content = b"".join(write_parafac(format, parafac, dims).chunks)
        (tmp_path / f"factors.{format}").write_bytes(content)

    table = pd.read_csv(tmp_path / "factors.csv", keep_default_na=False)
    assert table["label"][:2].tolist() == ["'=x", "NA"]
    assert np.allclose(table.iloc[2:5, 2:], parafac.factors[1])
    monkeypatch.chdir(tmp_path)
    exec(examples("docs/formats.md", "python")[0], names := {})
    expected = np.einsum("r,ir,jr,kr->ijk", parafac.weights, *parafac.factors)
    assert np.allclose(tensorly.cp_to_tensor(names["cp"]), expected)
