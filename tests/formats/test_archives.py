"""Zip archives of several files, and uploads given back as they were packed."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.formats.files import read, refusal, same, saved, unzipped, write, zipped
from tests.formats.test_arrays import CUBE, GAPPED, OBSERVED

NAN = np.nan


def test_a_file_for_each_sample(cases):
    upload = read(cases / "files/eem_one_csv_per_sample.zip", child=True)
    tables = [pd.read_csv(io.BytesIO(f), index_col=0) for f in unzipped(upload.upload).values()]
    same(upload.array, np.stack(tables))
    assert upload.array.shape == (3, 6, 4)
    assert upload.labels[0] == ["sample1", "sample2", "sample3"]
    same(read(upload.upload, variable="sample2.csv").array, tables[1])
    assert read(upload.upload, dims="em,ex").names == ["sample", "em", "ex"]


def test_samples_on_different_grids():
    files = {
        "eem/s10.csv": "nm,240,250\n300.0,5.5,6.5\n305,7.5,\n",
        "eem/s2.csv": "nm,250,260\n300,1.5,\n310,3.5,4.5\n",
        "eem/README.txt": "Two samples.",
        "__MACOSX/eem/._s2.csv": "\0",
    }
    upload = read(zipped(files))
    assert upload.labels[0] == ["s2", "s10"]
    assert [list(map(float, own)) for own in upload.labels[1:]] == [
        [300, 305, 310],
        [240, 250, 260],
    ]
    same(upload.array[0], [[NAN, 1.5, NAN], [NAN] * 3, [NAN, 3.5, 4.5]])
    same(upload.array[1], [[5.5, 6.5, NAN], [7.5, NAN, NAN], [NAN] * 3])
    after = unzipped(write("original", upload, np.arange(18.0).reshape(2, 3, 3) + 0.5, child=True))
    files["eem/s10.csv"] = files["eem/s10.csv"].replace(",\n", ",13.5\n")
    files["eem/s2.csv"] = files["eem/s2.csv"].replace(",\n", ",2.5\n")
    assert [(name, text.decode()) for name, text in after.items()] == list(files.items())


def test_a_file_for_each_period_is_one_series():
    files = {
        "feb.csv": "date,a,b\n2024-02-01,5.5,6.5\n2024-02-02,7.5,\n",
        "jan.csv": "date,b,a\n2024-01-30,2.5,1.5\n2024-01-31,4.5,3.5\n",
    }
    tensor = read(zipped(files))
    same(tensor.array, [[1.5, 2.5], [3.5, 4.5], [5.5, 6.5], [7.5, NAN]])
    assert tensor.dims[0].time


def test_the_world_banks_zip(cases):
    upload = read(cases / "files/worldbank_download.zip")
    assert upload.array.shape == (3, 3)
    before, after = unzipped(upload.upload), unzipped(write("original", upload))
    assert list(after) == list(before)
    assert [name for name in after if after[name] != before[name]] == ["API_X_DS2_en_csv_v2.csv"]


def test_files_that_are_no_tensor_together_are_named():
    files = {"a.csv": "1.5,2.5\n3.5,4.5\n", "b.csv": "1.5,2.5,3.5\n3.5,4.5,5.5\n"}
    assert refusal(zipped(files), "'a.csv' (2 x 2)", "'b.csv' (2 x 3)").candidates == list(files)
    refusal(zipped(files | {"b.csv": "{"}), "In 'b.csv'", "JSON")
    eem, amounts = "nm,240,250\n300,5.5,6.5\n305,7.5,8.5\n", "id,trp,tyr\ns1,1.5,2.5\ns2,3.5,4.5\n"
    refusal(zipped({"s1.csv": eem, "s2.csv": eem, "y.csv": amounts}), "'y.csv'", "unlike labels")


@pytest.mark.parametrize(
    ("ending", "save", "options"),
    [
        ("npy", lambda array: saved(np.save, array), {}),
        ("npz", lambda array: saved(np.savez, x=array, y=-array), {"variable": "x"}),
        ("json", lambda array: json.dumps(array.tolist()), {}),
    ],
)
def test_samples_in_array_formats(ending, save, options):
    upload = read(
        zipped({f"a.{ending}": save(GAPPED[0]), f"b.{ending}": save(GAPPED[1])}), **options
    )
    same(upload.array, GAPPED)
    assert upload.labels[0] == ["a", "b"]
    original = write("original", upload)
    assert list(unzipped(original)) == [f"a.{ending}", f"b.{ending}"]
    same(read(original, **options).array, np.where(OBSERVED, CUBE, 0.5))


@pytest.mark.parametrize("shape", [(24,), (2, 3, 4)])
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "C"), (">f4", "F"), ("i2", "C"), ("i8", "F")])
def test_npy_keeps_its_type_and_order(shape, dtype, order):
    def file(gap):
        return saved(np.save, np.where(OBSERVED, CUBE, gap).reshape(shape).astype(dtype, order))

    options = {} if "f" in dtype else {"missing": "-1"}
    upload = read(file(-1 if options else NAN), **options)
    assert (upload.upload is None) == (dtype == "<f8" and len(shape) == 3)
    assert write("original", upload, 7.0) == file(7)
    assert np.load(io.BytesIO(write("npy", upload))).dtype == "<f8"
    packed = read(gzip.compress(file(-1 if options else NAN)), **options)
    assert gzip.decompress(write("original", packed, 7.0)) == file(7)


def test_npz_keeps_its_other_arrays():
    arrays = {"x": CUBE.astype("f4"), "mask": OBSERVED, "dims": np.array(["a", "b", "c"])}
    upload, filled = read(saved(np.savez_compressed, **arrays)), np.where(OBSERVED, CUBE, 0.5)
    after = dict(np.load(io.BytesIO(write("original", upload))))
    assert repr(after) == repr(arrays | {"x": filled.astype("f4")})
    marked = write("npz", upload)
    after = np.load(io.BytesIO(marked))
    assert set(after) == {*arrays, "completed", "filled", "dims_"}
    same(after["filled"].astype(float), ~OBSERVED)
    same(read(marked).array, filled)
    assert set(np.load(io.BytesIO(write("npz", read(marked))))) == set(after)


def test_json_keeps_its_form():
    document = {"dims": ["a", "b"], "data": [[1, None], [2.5, 4]]}
    after = write("original", read(json.dumps(document, indent=2)))
    assert after.decode() == json.dumps(document, indent=2).replace("null", "0.5")
    assert write("original", read("[1.5, null, 3]")) == b"[1.5, 0.5, 3]"


def test_a_vector_is_a_single_series():
    days = np.arange("2024-03-01", "2024-03-06", dtype="M8[D]")
    tensor = read(saved(np.savez, day=days, flow=[1.5, NAN, 2, 4, 3]))
    same(tensor.array, [[1.5], [NAN], [2], [4], [3]])
    assert (tensor.names[0], tensor.labels[0][0], tensor.dims[0].time) == (
        "day",
        "2024-03-01",
        True,
    )
    assert read(saved(np.savez, t=[0, 1, 2, 5], y=[2, NAN, 1, 4])).labels == [[0, 1, 2, 5], None]
    assert read(saved(np.save, np.ones(3)), dims="hour").names == ["hour", "series"]


def test_json_has_no_comments(cases):
    refusal(cases / "files/json_comment_line.json", "line 1", "no comments")
    refusal('{"data": [[1, 2], /* a */ [3, 4]]}', "column 19", "no comments")
    refusal('```json\n{"data": [[1, 2], [3, 4]]}\n```', "JSON is not valid at line 1")
