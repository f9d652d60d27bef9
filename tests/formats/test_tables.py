"""Tables as people save them: each is read as the clean file is, or refused with its remedy."""

import gzip
import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.formats.files import read, refusal, same

SITES = ["Zürich", "NA", "007"]
DAYS = [date(2024, 1, 30), date(2024, 2, 9), date(2024, 10, 1)]
DEPTHS = [2, 10]
CUBE = 990.25 + 3.5 * np.arange(18.0).reshape(3, 3, 2) ** 2
CUBE[0, 1, 1] = CUBE[2, 0, 0] = np.nan


def rows(day=str, number=repr, gap=""):
    """With the days and the depths backwards, which reading must put right."""
    return [["site", "day", "depth", "flow"]] + [
        [SITES[i], day(DAYS[j]), str(DEPTHS[k]), gap if np.isnan(value) else number(value)]
        for i in range(3)
        for j in (2, 1, 0)
        for k in (1, 0)
        for value in [float(CUBE[i, j, k])]
    ]


def text(table=None, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in table or rows())


def continental(value):
    return f"{value:_}".replace(".", ",").replace("_", ".")


def workbook(sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def typed():
    header, *body = rows(day=lambda day: day, number=float, gap=None)
    return [header, *([site, day, int(depth), flow] for site, day, depth, flow in body)]


CLEAN = text()
FORMS = {
    "clean": CLEAN,
    "tabs": text(delimiter="\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": text(rows(number=lambda v: repr(v).replace(".", ",")), ";"),
    "thousands": text(rows(number=lambda v: f'"{v:,}"')),
    "continental thousands": text(rows(number=continental), ";"),
    "title": f"River flows, spring survey\n\n{CLEAN}",
    "padded title": f"River flows,,,\n,,,\n{CLEAN}",
    "empty rows": CLEAN.replace("\nNA,", "\n\n,,,\nNA,") + "\n\n",
    "stray spaces": text([[f" {cell}  " for cell in row] for row in rows()]),
    "all quoted": text([[f'"{cell}"' for cell in row] for row in rows()]),
    "upper case": CLEAN.replace("site,day,depth,flow", "SITE,Day,DEPTH,Flow"),
    "absent rows": text([row for row in rows() if row[-1]]),
    "a unit": text([[*row, "m3/s" if at else "unit"] for at, row in enumerate(rows())]),
    **{f"gap {gap}": text(rows(gap=gap)) for gap in ("NA", "NaN", "#N/A", "null")},
    **{
        f"dates {form}": text(rows(day=f"{{:{form}}}".format))
        for form in ("%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", '"%B %d, %Y"', "%Y/%m/%d %H:%M")
    },
    "xlsx": workbook({"flows": typed()}),
    "xlsx with a title": workbook({"empty": [], "flows": [["River flows"], [], *typed()]}),
    "parquet": pd.DataFrame(typed()[1:], columns=typed()[0]).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tensor(form):
    tensor = read(FORMS[form])
    same(tensor.array, CUBE)
    assert [name.lower() for name in tensor.names] == ["site", "day", "depth"]
    assert (tensor.labels[0], list(map(int, tensor.labels[2]))) == (SITES, DEPTHS)
    assert (tensor.reading.table, tensor.reading.value_column.lower()) == ("long", "flow")


def test_the_remaining_columns_of_a_wide_table_form_a_mode():
    tensor = read("land,kind,2001,2000\nNA,a,2.5,1\nNA,b,,3\nDE,a,6,5\nDE,b,8,7\n")
    same(tensor.array, [[[1, 2.5], [3, np.nan]], [[5, 6], [7, 8]]])
    assert tensor.names == ["land", "kind", "year"]
    assert tensor.labels == [["NA", "DE"], ["a", "b"], ["2000", "2001"]]


def test_a_bare_matrix():
    tensor = read("1.5,2,3\n4,,6.5\n9,0,7\n")
    same(tensor.array, [[1.5, 2, 3], [4, np.nan, 6.5], [9, 0, 7]])
    assert tensor.labels == [None, None]


@pytest.mark.parametrize(
    ("content", "option", "answer", "expected"),
    [
        ("a,day,v\nx,01/02/2024,1\nx,02/01/2024,2\n", "date_order", "dmy", [[2, 1]]),
        ("a;b;v\nx;p;1.234\nx;q;2.500\n", "decimal", ",", [[1234, 2500]]),
        ("a,b,v\nМосква,p,1\nМосква,q,2\n".encode("cp1251"), "encoding", "cp1251", [[1, 2]]),  # noqa: RUF001
        ("a,b,v\nx,p,1\nx,q,2\nx,p,4\n", "duplicates", "mean", [[2.5, 2]]),
        ("a,b,v\nx,p,1\nx,q,n.d.\nx,r,3\n", "missing", "n.d.", [[1, np.nan, 3]]),
        (workbook({"one": [[1.5, 2], [3, 4]], "two": typed()}), "sheet", "two", CUBE),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_a_doubt_names_the_option_that_settles_it(content, option, answer, expected):
    error = refusal(content, option)
    assert (error.option, answer in error.candidates) == (option, True)
    same(read(content, **{option: answer}).array, expected)


def test_errors_give_the_row_and_the_column():
    refusal("Title\n\n" + CLEAN.replace(repr(float(CUBE[0, 2, 0])), "12x"), "row 5", "flow", "12x")
    refusal(CLEAN + "NA,2024-01-30\n", "Row 20 has 2 columns")
    refusal(CLEAN + ",2024-01-30,2,5.5\n", "row 20", "site", "empty")


def test_columns_can_be_named_in_any_letter_case():
    tensor = read(CLEAN, dims="DEPTH,site,Day", value="FLOW")
    same(tensor.array, CUBE.transpose(2, 0, 1))


def test_empty_slices_and_fibres_are_named_by_label():
    table = [[*row[:3], "" if row[0] == "NA" else row[3]] for row in rows()]
    assert "'NA'" in read(text(table)).warnings["empty_slices"]
    table = [row for row in rows() if row[:2] != ["007", "2024-10-01"]]
    warning = read(text(table)).warnings["empty_fibres"]
    assert "007" in warning
    assert "2024-10-01" in warning


@pytest.mark.parametrize("twin", ["d'or-X", "d\u2019Or-X", "d'Or\u2013X", "d'Or-X.", "\uff44'Or-X"])
def test_labels_that_look_alike_are_kept_apart_with_a_warning(twin):
    tensor = read(f"a,b,v\nd'Or-X,p,1.5\n{twin},q,2.5\n")
    assert tensor.labels[0] == ["d'Or-X", twin]
    assert twin in tensor.warnings["similar_labels"]


@pytest.mark.parametrize("name", ["units", "units_sold", "air quality", "count", "n", "time"])
@pytest.mark.parametrize("week", ["{}", "2024-W{:02}"])
def test_whole_numbers_serve_as_labels_and_as_values(name, week):
    counts = np.random.default_rng(0).poisson(4, (6, 5, 9))
    cells = [(i, j, k) for i, j, k in np.ndindex(counts.shape) if (i + j + k) % 5]
    lines = [f"{101 + i},SKU-{j},{week.format(k + 1)},{counts[i, j, k]}" for i, j, k in cells]
    tensor = read("\n".join([f"store,product,week,{name}", *lines]))
    assert (tensor.names, tensor.reading.value_column) == (["store", "product", "week"], name)
    assert np.nansum(tensor.array) == sum(counts[cell] for cell in cells)


def test_duplicates_point_to_a_column_that_went_unused():
    refusal(CLEAN, "'depth' went unused", dims="site,day", value="flow")


@pytest.mark.parametrize("form", ["2024-03-{:02}", "{:02}.03.2024"])
def test_times_that_a_series_skips_are_mentioned(form):
    def series(days):
        return "day,north,south\n" + "".join(f"{form.format(d)},{d}.5,2.5\n" for d in days)

    assert not read(series(range(1, 29))).warnings
    warning = read(series([*range(1, 12), *range(15, 29)])).warnings["absent_steps"]
    assert "3 absent steps, the first after 2024-03-11" in warning
