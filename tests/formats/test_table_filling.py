"""The answer is the upload with its gaps filled, as the user's own tool sees it."""

import io
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from tensorfill.reading.digits import decimals_beside, rounded
from tests.formats.files import read, same, write

FILL = 7.25
NOTES = ["", "ok", 'said "no"', "a, b; c", "two\nlines", "Zoë", "=1+1"]


@st.composite
def frames(draw):
    """A long or a wide table in any order of rows, with gaps and a column of notes."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    keys = {"time": pd.date_range("2024-03-30 22:00", periods=6, freq="h", tz="Europe/Berlin")}
    long = draw(st.booleans())
    keys |= {"site": ["N", "S", "W"]} if long else {}
    frame = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    for name in ["flow"] if long else ["a", "b", "c"]:
        frame[name] = random.normal(50, 9, len(frame)).round(2)
        frame.loc[random.choice(len(frame), 2), name] = np.nan
    frame["note"] = random.choice(NOTES, len(frame))
    return frame.sample(frac=0.9 if long else 1, random_state=random)


def with_fills(frame):
    return frame.fillna(dict.fromkeys(frame.select_dtypes("floating"), FILL))


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    frame=frames(),
    marks=st.sampled_from([",.", ";,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
    gap=st.sampled_from(["", "NA"]),
    title=st.sampled_from(["", "Survey of 2024{0}{0}"]),
    index=st.booleans(),
)
def test_text_differs_only_in_its_gaps(frame, marks, encoding, end, gap, title, index):
    def saved(frame):
        style = {"sep": marks[0], "decimal": marks[1], "lineterminator": end, "na_rep": gap}
        return (title.format(end) + frame.to_csv(index=index, **style)).encode(encoding)

    note(saved(frame))
    upload = read(saved(frame))
    assert write("original", upload, FILL) == saved(with_fills(frame))

    options = {
        "sep": marks[0],
        "decimal": marks[1],
        "encoding": encoding,
        "skiprows": 2 * bool(title),
    }
    own = pd.read_csv(io.BytesIO(saved(with_fills(frame))), **options).replace("=1+1", "'=1+1")
    answer = pd.read_csv(io.BytesIO(write(upload.reading.format, upload, FILL)), **options)
    assert list(answer) == [*own, "filled"]
    assert len(answer) == (18 if "site" in frame else 6)
    pd.testing.assert_frame_equal(answer[list(own)][: len(own)], own)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(frame=frames(), indexed=st.booleans(), kind=st.sampled_from(["float32", "Float64"]))
def test_parquet_keeps_its_types_index_and_notes(frame, indexed, kind):
    frame = frame.astype(
        dict.fromkeys(frame.select_dtypes("floating"), kind) | {"note": "category"}
    )
    frame = frame.set_index([key for key in ("time", "site") if key in frame]) if indexed else frame
    frame.attrs["source"] = "survey"
    upload, expected = read(frame.to_parquet()), with_fills(frame)
    answer = pd.read_parquet(io.BytesIO(write("original", upload, FILL)))
    pd.testing.assert_frame_equal(answer, expected)
    assert answer.attrs == frame.attrs
    added = pd.read_parquet(io.BytesIO(write("parquet", upload, FILL)))
    pd.testing.assert_frame_equal(added.drop(columns="filled")[: len(frame)], expected)


def cells(content):
    book = openpyxl.load_workbook(io.BytesIO(content))
    return {
        (sheet.title, cell.coordinate): (cell.value, cell.number_format)
        for sheet in book
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None
    }


@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(frame=frames(), corner=st.integers(0, 2))
def test_a_workbook_differs_only_in_its_gaps(frame, corner):
    def saved(frame):
        with pd.ExcelWriter(file := io.BytesIO()) as book:
            pd.DataFrame({"about": ["a survey"]}).to_excel(book, sheet_name="Notes", index=False)
            frame.assign(time=frame["time"].dt.tz_convert(None)).to_excel(
                book, index=False, startrow=corner, startcol=corner
            )
        return file.getvalue()

    upload, expected = read(saved(frame)), cells(saved(with_fills(frame)))
    assert cells(write("original", upload, FILL)) == expected
    assert cells(write("xlsx", upload, FILL)).items() > expected.items()


@pytest.mark.parametrize("name", ["typed", "date_headers", "one_sheet_per_slice"])
def test_dates_formats_and_other_sheets_are_kept(cases, name):
    upload = read(cases / f"files/{name}.xlsx")
    assert (
        cells(write("original", upload, child=name == "typed")).items()
        >= cells(upload.upload).items()
    )
    same(read(write("xlsx", upload)).array, np.nan_to_num(upload.array, nan=0.5))


def test_a_workbooks_added_rows_are_in_place_typed_and_shaded(cases):
    sheet = openpyxl.load_workbook(
        io.BytesIO(write("xlsx", read(cases / "files/typed.xlsx")))
    ).active
    assert [cell.value for cell in sheet[6]] == [datetime(2024, 1, 1), 103, 0.5, 0.5, True]
    assert (sheet["D6"].number_format, sheet["D6"].fill.fgColor.rgb) == ("0.0%", "FFFFF2CC")
    assert (sheet["D7"].value, sheet["D7"].fill.patternType, sheet.max_row) == (0.381, None, 25)


def test_rows_that_a_formula_refers_to_do_not_move(cases):
    book = openpyxl.load_workbook(cases / "files/typed.xlsx")
    book["Notes"]["B1"] = "=Readings!D6"
    book.save(file := io.BytesIO())
    answer = cells(write("xlsx", read(file.getvalue())))
    assert answer.items() > cells(file.getvalue()).items()
    assert answer["Readings", "E25"][0] is True


@pytest.mark.parametrize(
    "name",
    [
        "wide_tz_index",
        "long_multiindex",
        "long_typed",
        "list_column_unused",
        "pandas_two_level_columns",
    ],
)
def test_parquet_cases(cases, name):
    path = cases / f"files/{name}.parquet"
    own, upload = pd.read_parquet(path), read(path)
    pd.testing.assert_frame_equal(
        pd.read_parquet(io.BytesIO(write("original", upload, FILL))), with_fills(own)
    )
    added = pd.read_parquet(io.BytesIO(write("parquet", upload, FILL)))
    assert (added.dtypes[:-1].tolist(), added.index.names) == (own.dtypes.tolist(), own.index.names)
    same(read(write("parquet", upload, FILL)).array, np.nan_to_num(upload.array, nan=FILL))


def test_parquet_fills_take_their_columns_types_but_a_probability_stays_one():
    columns = {
        "site": ["x", "y", "z"],
        "count": pa.array([3, None, 9], pa.int8()),
        "price": [Decimal("1.25"), None, Decimal("2.50")],
        "present": [0, None, 1],
        "lead": ["1.5", "<0.9", "2"],
    }
    pq.write_table(pa.table(columns), file := io.BytesIO())
    answer = pq.read_table(io.BytesIO(write("original", read(file.getvalue()), 0.756)))
    assert list(answer.to_pylist()[1].values()) == ["y", 1, Decimal("0.76"), 0.756, "0.756"]
    assert answer["count"].type == pa.int8()


@pytest.mark.parametrize(
    "name",
    [
        *("newest_first.csv", "sensors.tsv", "long_with_flag.csv", "ymd_columns.csv", "hobo.csv"),
        *("campbell_toa5.dat", "usgs_rdb.txt", "eurostat.tsv", "savetxt.txt", "uci_air.csv"),
        *("r_write_table_long.txt", "pandas_two_header_rows.csv", "cary_pairs.csv"),
    ],
)
def test_text_cases_keep_every_line_without_a_gap_and_read_back_filled(cases, name):
    upload = read(cases / "files" / name)
    assert write("original", upload, np.nan) == upload.upload
    lines = zip(upload.upload.splitlines(), write("original", upload).splitlines(), strict=True)
    assert all(b"0.5" in after for before, after in lines if before != after)
    again = read(write(upload.reading.format, upload))
    same(again.array, np.nan_to_num(upload.array, nan=0.5))
    assert again.labels == upload.labels


def test_an_absent_row_gets_what_its_labels_decide():
    content = ",site,elev,day,v,flag\n0,B,7.5,2,1.5,P\n1,B,7.5,1,2.5,A\n2,A,3.5,1,3.5,P\n"
    upload = read(content, dims="site,day", value="v")
    assert write("csv", upload).decode().splitlines()[2:] == [
        "1,B,7.5,1,2.5,A,false",
        "3,A,3.5,2,0.5,,true",
        "2,A,3.5,1,3.5,P,false",
    ]


def test_labels_without_a_header_get_one_only_with_the_added_column():
    upload = read("\ufeffx;q;1,5\r\ny;q;\r\ny;p;2,5\r\nz;p;4\r\n", dims="site,day")
    assert write("original", upload).decode() == "\ufeffx;q;1,5\r\ny;q;0,5\r\ny;p;2,5\r\nz;p;4\r\n"
    top = "\ufeffsite;day;value;filled\r\nx;q;1,5;false\r\nx;p;0,5;true\r\n"
    assert write("csv", upload).decode().startswith(top)


def test_a_step_added_to_a_workbook_is_a_date_above_the_notes():
    book, times = openpyxl.Workbook(), [datetime(2024, 1, 1, hour) for hour in range(4)]
    rows = [[times[0], 1.5, 2], [times[1], "#N/A", "<0.9"], [times[3], 2.5, 7]]
    for row in [["time", "a", "b"], *rows, [], ["Source: a survey"]]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    answer = openpyxl.load_workbook(io.BytesIO(write("xlsx", read(file.getvalue(), every="1h"))))
    assert [cell.value for cell in answer.active["A"]] == ["time", *times, None, "Source: a survey"]
    assert [cell.value for cell in answer.active[3]] == [times[1], 0.5, 0.5, "a|b"]


def test_an_earlier_answer_is_marked_anew_and_observed_values_can_be_replaced():
    upload = read("site,a,b,filled\nx,1.5,,a\ny,2,-9,b\n", missing="-9")
    assert write("csv", upload) == b"site,a,b,filled\nx,1.5,0.5,b\ny,2,0.5,b\n"
    assert write("original", upload, keep_observed=False).split()[1] == b"x,0.5,0.5,a"


@pytest.mark.parametrize("name", ["sensors.tsv", "typed.xlsx", "wide_tz_index.parquet"])
def test_a_cell_that_the_job_cut_is_filled_too(cases, name):
    upload = read(cases / "files" / name)
    upload.array.flat[0] = np.nan
    assert read(write("original", upload)).array.flat[0] == 0.5


def test_without_its_upload_a_table_is_written_anew(cases):
    lines = write("csv", read(cases / "files/ymd_columns.csv"), upload=None).decode().splitlines()
    assert (len(lines), lines[1]) == (91, "2023-01-01,2023,1,1,77.2,38.5,45.8,")
    assert write("tsv", read("site,a,b\nx,1.5,\ny,2,3\n")).splitlines()[1] == b"x\t1.5\t0.5\tb"


@pytest.mark.parametrize(
    ("column", "fill", "written"),
    [
        (["72.3", "15.1", ""], 18.282004935414392, "18.28"),
        (["0", "1", ""], 0.3172, "0.32"),
        (["0", "1", ""], 0.00031415, "0.00031"),
        (["0.0", "812.5", ""], 1e-17, "0"),
        (["1.5", "0.7", "<0.5"], 0.4999, "0.499"),
        (["15", "70", ">100"], 100.001, "100.1"),
        (["5.5%", "12%", ""], 0.07123, "7.12%"),
    ],
)
def test_fills_have_sensible_digits(column, fill, written):
    rows = "".join(f"s{at},{cell},{at * at}.123456\n" for at, cell in enumerate(column))
    assert write("original", read("site,a,b\n" + rows), fill).decode().split(",")[-2] == written


def test_rounding_loses_nothing_at_any_scale():
    for scale in (1e-300, 1e-9, 1, 1e12, 1e300):
        observed, fills = np.array([1.5, 2.25, 9]) * scale, np.array([np.pi, -np.e]) * scale
        np.testing.assert_allclose(rounded(fills, decimals_beside(observed)), fills, rtol=1e-3)
