"""What a mode means follows from its name and labels, unless it is stated."""

import numpy as np
import pytest

from app.formats import Dim, FormatError, Reading, axes_of
from tensorfill.reading.dims import check_dims
from tests.formats.files import read

JAN_31, HOUR, DAY = 1706659200, 3600, 86400


def axis(name, labels, *, headings=False, **reading):
    table = Reading(format="csv", table="wide" if headings else "long", **reading)
    return axes_of([Dim(name="other"), Dim(name=name, labels=labels)], table)[1]


@pytest.mark.parametrize(
    ("labels", "step"),
    [
        (["2024-01-31", "2024-02-01"], DAY),
        (["31.01.2024", "01.02.2024"], DAY),
        (["1/31/24 12:00 AM", "1/31/24 1:00 PM"], 13 * HOUR),
        (["31/01/2024 00.00.00", "31/01/2024 18.00.00"], 18 * HOUR),
        (["2024-01-31 00:00", "2024-01-31 24:00"], DAY),
        (["31 janvier 2024", "1 février 2024"], DAY),
        (["20240131", "20240201"], DAY),
        ([202401310000, 202401310030], HOUR / 2),
        ([JAN_31, JAN_31 + 61], 61),
        ([1000 * JAN_31, 1000 * JAN_31 + 500], 0.5),
    ],
)
def test_dates_in_any_spelling_are_times(labels, step):
    found = axis("time", labels)
    assert (found.kind, found.time, found.clock) == ("line", True, None)
    assert found.positions.tolist() == [JAN_31, JAN_31 + step]


def test_a_zone_gives_real_distances_and_the_local_clock():
    found = axis("t", ["2023-10-29T02:00:00+02:00", "2023-10-29T02:00:00+01:00"])
    assert (np.diff(found.positions), np.diff(found.clock)) == ([HOUR], [0])
    assert found.clock[0] - found.positions[0] == 2 * HOUR


def test_doubtful_dates_are_read_as_the_more_regular_series():
    months = [f"01/{month:02}/{year}" for year in (2020, 2021) for month in range(1, 13)]
    assert set(np.diff(axis("date", months).positions) / DAY) == {28, 29, 30, 31}


@pytest.mark.parametrize(
    ("name", "labels", "headings", "kind", "positions"),
    [
        ("column", ["1995", "1996", "2000"], True, "line", [1995, 1996, 2000]),
        ("column", ["X1995", "X1996"], True, "line", [1995, 1996]),
        ("column", ["1995 [YR1995]", "1996 [YR1996]"], True, "line", [1995, 1996]),
        ("column", ["300 nm", "305 nm"], True, "line", [300, 305]),
        ("column", ["wk1", "wk2", "wk4"], True, "line", [1, 2, 4]),
        ("column", ["Nov", "Dec", "Jan"], True, "line", [11, 12, 13]),
        ("depth_m", ["0,5", "1,25"], False, "line", [0.5, 1.25]),
        ("store", ["101", "102"], False, None, [101, 102]),
        ("column", ["0", "1", "2"], True, None, [0, 1, 2]),
        ("column", ["X1", "X2", "X3"], True, "variables", None),
        ("column", ["PM1", "PM2.5", "PM10"], True, "variables", None),
        ("column", ["001001", "001002"], True, "variables", None),
        ("column", ["717446", "767541", "773869"], True, "variables", None),
        ("indicator", ["pop", "growth"], False, "variables", None),
        ("sample", ["s001", "s002"], False, None, None),
    ],
)
def test_other_labels(name, labels, headings, kind, positions):
    found = axis(name, labels, headings=headings)
    assert (found.kind, found.time) == (kind, False)
    assert (None if found.positions is None else found.positions.tolist()) == positions


def test_hours_are_time_only_without_dates():
    hours, days = Dim(name="h", labels=["06:00", "18:00"]), Dim(name="d", labels=["2024-01-31"])
    assert [a.time for a in axes_of([days, hours], Reading(format="json"))] == [True, False]
    assert [a.time for a in axes_of([Dim(name="x"), hours], Reading(format="json"))] == [
        False,
        True,
    ]


def test_an_upload_shows_what_its_modes_mean(cases):
    panel = read(cases / "tables/panel.csv")
    assert [dim.kind for dim in panel.dims] == [None, "line", "variables"]
    assert [dim.time for dim in read(cases / "tables/rooms.csv").dims] == [True, False]
    assert read("a,b\n1.5,7.25\n0.5,2\n4.5,3\n").dims[1].kind == "variables"


def test_what_is_stated_holds_and_is_checked():
    stated = Dim(name="t", labels=["02-30", "03-01"], time=True, positions=[0, DAY])
    members = Dim(name="year", labels=[2000, 2001], kind="members")
    time, other = axes_of([stated, members], Reading(format="json"))
    assert (time.time, time.positions.tolist(), other.kind) == (True, [0, DAY], "members")
    with pytest.raises(FormatError, match="that many finite numbers"):
        check_dims([stated.model_copy(update={"positions": [0.0]})], [2])
