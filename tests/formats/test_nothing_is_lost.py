"""Whatever was not a gap comes back equal, as the user's own library reads it."""

import csv
import io
import json
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from app.formats import FormatError
from tensorfill.data import Roles, tensor_of
from tests.formats.files import read, saved, write, zipped

ROWS, FILL = 12, 7
SEEDED = settings(max_examples=25, derandomize=True, deadline=None, database=None)
NAMES = [
    *(
        "filled",
        "filled_",
        "Filled",
        "value",
        "id",
        "index",
        "mask",
        "completed",
        "variable",
        "row",
    ),
    *("column", "status", "lat", "year", "NA", "a|b", 'say "x"', "a,b", "temp °C", "温度", "x=1"),
    *("2020", "Unnamed: 0", "Total", "dims", "data", "row"),
]
TEXTS = ["NA", "007", "a, b", 'q"q', "Zoë", "1e5", "x|y", "<5", "", "true", "two\nlines"]

# By type, a column's cell for each row. The first few are those that every format has.
PLAIN = {
    "fraction": (pa.float64(), lambda row: 0.1 + row * 7 % 11 / 3),
    "whole": (pa.int64(), lambda row: row * 5 % 13 - 3),
    "text": (pa.string(), lambda row: TEXTS[row % len(TEXTS)]),
    "code": (pa.string(), lambda row: f"AB {row}" if row % 4 == 0 else str(900 + row * 7 % 11)),
    "truth": (pa.bool_(), lambda row: row % 3 == 0),
    "tick": (pa.int8(), lambda row: 1 if row % 5 == 0 else None),
    "nothing": (pa.null(), lambda row: None),
}
NESTED = {
    "huge": (pa.int64(), lambda row: 2**62 + row * 7 % 11),
    "list": (pa.list_(pa.int64()), lambda row: [row] * (row % 3)),
    "record": (pa.struct({"a": pa.string()}), lambda row: {"a": str(row)}),
}
TYPED = {
    "half": (pa.float16(), lambda row: np.float16(row * 7 % 11 / 3)),
    "single": (pa.float32(), lambda row: row * 7 % 11 / 3),
    "unsigned": (pa.uint64(), lambda row: 2**64 - 1 - row * 5 % 13),
    "decimal": (pa.decimal128(30, 20), lambda row: Decimal(row * 7 % 11) + Decimal("1e-20")),
    "bytes": (pa.binary(), lambda row: bytes([255, row])),
    "day": (pa.date32(), lambda row: date(9999, 12, 31) if row % 2 else date(1, 1, 1)),
    "moment": (pa.timestamp("ns", "Asia/Kolkata"), lambda row: 10**18 + row % 2),
    "clock": (pa.time64("us"), lambda row: time(row % 2, 30)),
    "length": (pa.duration("ms"), lambda row: timedelta(row % 5)),
    "class": (pa.dictionary(pa.int32(), pa.string()), lambda row: "pq"[row % 5 % 2]),
    "view": (pa.string_view(), lambda row: TEXTS[row % 3]),
}
UUIDS = {"uuid": (pa.uuid(), lambda row: UUID(int=row * 10**30).bytes)}


@st.composite
def tables(draw, kinds):
    """A time, a measurement with gaps, and other columns in any order, some with gaps too."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    columns = {}
    for name in names:
        kind, cell = kinds[draw(st.sampled_from(sorted(kinds)))]
        gap = draw(st.sampled_from([None, 4]))
        columns[name] = pa.array([None if row == gap else cell(row) for row in range(ROWS)], kind)
    columns["level"] = pa.array([None if row == 2 else row * 5 % 7 + 0.25 for row in range(ROWS)])
    order = draw(st.permutations(list(columns)))
    hours = [datetime(2024, 1, 1, row).isoformat() for row in range(ROWS)]
    return pa.table({"when": hours, **{name: columns[name] for name in order}})


def answers(content):
    """With nothing added, and with the marks of what was filled."""
    try:
        upload = read(content)
    except FormatError as error:
        # Text that may stand for a gap among numbers is asked about.
        assert "is not a number" in str(error)
        reject()
    return [write(format, upload, FILL) for format in ("original", upload.reading.format)]


def check(before, after):
    """Both have a list of cells for each name. Rows may have been added for absent labels."""
    assert list(after)[: len(before)] == list(before)
    for row, when in enumerate(before["when"]):
        twins = [at for at, other in enumerate(after["when"]) if other == when]
        assert any(is_kept(before, row, after, twin) for twin in twins), row
    assert FILL in [float(level) for level in after["level"] if level not in (None, "")]


def is_kept(before, row, after, twin):
    pairs = ((cells[row], after[name][twin]) for name, cells in before.items())
    return all(is_gap(old) or (type(new), new) == (type(old), old) for old, new in pairs)


def is_gap(cell):
    if isinstance(cell, str):
        return cell in ("", "NA", "<5")
    return (
        cell is None
        or cell is pd.NA
        or cell is pd.NaT
        or (isinstance(cell, float) and cell != cell)
    )


def listed(cell):
    return cell.tolist() if isinstance(cell, np.ndarray) else cell


def by_name(rows):
    header, *body = rows
    return dict(zip(header, map(list, zip(*body, strict=True)), strict=True))


def rows_of(table):
    return [table.column_names, *(list(row.values()) for row in table.to_pylist())]


@SEEDED
@given(tables(PLAIN | NESTED), st.sampled_from(",;\t"))
def test_delimited_text(table, delimiter):
    def load(content):
        return by_name(csv.reader(io.StringIO(content.decode(), newline=""), delimiter=delimiter))

    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows_of(table))
    content = text.getvalue().encode()
    for answer in answers(content):
        check(load(content), load(answer))


@SEEDED
@given(tables(PLAIN))
def test_workbooks(table):
    def load(content):
        return by_name(openpyxl.load_workbook(io.BytesIO(content)).active.values)

    book = openpyxl.Workbook()
    for row in rows_of(table):
        book.active.append(row)
    for answer in answers(content := saved(book.save)):
        check(load(content), load(answer))


@SEEDED
@given(tables(PLAIN | NESTED), st.booleans())
def test_json_records(table, lines):
    records = table.to_pylist()
    content = "\n".join(map(json.dumps, records)) if lines else json.dumps(records, indent=1)
    for answer in answers(content):
        after = list(map(json.loads, answer.splitlines())) if lines else json.loads(answer)
        check(table.to_pydict(), {name: [row.get(name) for row in after] for name in after[0]})


@SEEDED
@given(tables(PLAIN | NESTED | TYPED | UUIDS), st.sampled_from(["parquet", "feather"]))
def test_parquet_and_feather(table, format):
    def save(file):
        if format == "parquet":
            return pq.write_table(table, file)
        with pa.ipc.new_file(file, table.schema) as writer:
            return writer.write_table(table)

    def load(content):
        file = io.BytesIO(content)
        return pq.read_table(file) if format == "parquet" else pa.ipc.open_file(file).read_all()

    before = load(content := saved(save))
    for after in map(load, answers(content)):
        check(before.to_pydict(), after.to_pydict())
        for field in before.schema:
            assert field.type in (after.schema.field(field.name).type, pa.null())


@SEEDED
@given(tables(PLAIN | NESTED | TYPED), st.sampled_from(["arrow", "polars", "pandas", "nullable"]))
def test_frames(table, library):
    data = {
        "arrow": lambda: table,
        "polars": lambda: pl.from_arrow(table),
        "pandas": table.to_pandas,
        "nullable": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
    }[library]()
    tensor = tensor_of(data, Roles())
    whole = tensor.wanted is None
    answer = np.nan_to_num(tensor.data, nan=FILL) if whole else np.full(len(tensor.wanted), FILL)
    filled = tensor.restore(answer, np.rint)
    assert type(filled) is type(data)
    if library == "pandas":
        check(*({name: list(map(listed, own[name])) for name in own} for own in (data, filled)))
        assert filled.dtypes.equals(data.dtypes)
        return
    before, after = (pa.table(own) for own in (data, filled))
    check(before.to_pydict(), after.to_pydict())
    for field in before.schema:
        assert field.type in (after.schema.field(field.name).type, pa.null())


@st.composite
def arrays(draw):
    """A tensor with a gap, and other arrays beside it."""
    names = ["filled", "filled_", "completed", "dims", "labels_0", "t_filled", "variable"]
    kinds = st.sampled_from(["f4", "f8", "i1", "i4"])
    values = np.arange(24.0).reshape(4, 3, 2) / 3
    others = {
        name: (values * 7 % 11).astype(draw(kinds))
        for name in draw(st.lists(st.sampled_from(names), max_size=3, unique=True))
    }
    tensor = values.astype(draw(st.sampled_from(["f4", "f8"])))
    tensor[1, 1, 1] = np.nan
    return {"t": tensor, **others}


def save_grid(format, named, path):
    data = xr.Dataset({name: (("time", "y", "x"), array) for name, array in named.items()})
    if format == "zarr":
        data.to_zarr(path, consolidated=False)
        files = (file for file in path.rglob("*") if file.is_file())
        return zipped({str(file.relative_to(path)): file.read_bytes() for file in files})
    if format == "hdf5":
        with h5py.File(path, "w") as file:
            file.update(named)
    else:
        data.to_netcdf(path, engine="netcdf4", format=format)
    return path.read_bytes()


def load_arrays(format, content, path):
    if format == "npz":
        return dict(np.load(io.BytesIO(content)))
    if format == "mat":
        return scipy.io.loadmat(io.BytesIO(content))
    if format == "zarr":
        zipfile.ZipFile(io.BytesIO(content)).extractall(path)
        return {name: own.values for name, own in xr.open_zarr(path, consolidated=False).items()}
    path.write_bytes(content)
    with netCDF4.Dataset(path) as file:
        return {name: np.asarray(own[:]) for name, own in file.variables.items()}


@pytest.mark.parametrize("format", ["npz", "mat", "NETCDF4", "NETCDF3_CLASSIC", "hdf5", "zarr"])
@settings(SEEDED, max_examples=6)
@given(named=arrays())
def test_named_arrays(format, named, tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")
    if format == "npz":
        content = saved(np.savez, **named)
    elif format == "mat":
        content = saved(scipy.io.savemat, named)
    else:
        content = save_grid(format, named, folder / "upload")
    upload = read(content, variable="t")
    expected = named | {"t": np.nan_to_num(named["t"], nan=FILL)}
    for own in {"original", upload.reading.format} - {"hdf5", "zarr"}:
        after = load_arrays(format, write(own, upload, FILL), folder / own)
        for name, array in expected.items():
            # An array that has the name of an addition gets underscores after its own.
            twins = [after[other] for other in after if other.rstrip("_") == name.rstrip("_")]
            found = [after[name]] if own == "original" else twins
            assert any(a.dtype == array.dtype and np.array_equal(a, array) for a in found)


@pytest.mark.parametrize("format", ["npy", "json", "tns"])
@settings(SEEDED, max_examples=6)
@given(st.lists(st.floats(-1e300, 1e300), min_size=7, max_size=7))
def test_bare_arrays(format, values):
    array = np.array([*values, np.nan]).reshape(2, 2, 2)
    if format == "npy":
        after = np.load(io.BytesIO(write("original", read(saved(np.save, array)), FILL)))
    elif format == "json":
        content = json.dumps({"data": array.tolist()}).replace("NaN", "null")
        after = np.array(json.loads(write("original", read(content), FILL))["data"])
    else:
        lines = [f"{i + 1} {j + 1} {k + 1} {array[i, j, k]}" for i, j, k in np.ndindex(2, 2, 2)]
        answer = write("original", read("\n".join(lines[:-1]), format="tns"), FILL)
        after = np.loadtxt(io.BytesIO(answer))[:, -1]
    assert after.ravel().tolist() == [*values, FILL]
