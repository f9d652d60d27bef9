"""Empty cells that are no gaps, and absent rows that are none."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.formats.files import read, refusal, same, write

GAP = np.nan


def frame(content):
    return pd.read_csv(io.BytesIO(content))


def test_flags_are_left_alone_until_blank_explains_them(cases):
    path = cases / "files/blank_means_no.csv"
    upload = read(path)
    assert frame(write("csv", upload, 1)).WT01.sum() == 5
    assert upload.warnings["blank_may_mean"].endswith("again with blank=WT01=0,WT03=0.")
    explained = read(path, blank="WT01=0,WT03=0")
    answer = frame(write("csv", explained, 1))
    assert (answer.WT01.sum(), answer.WT01.count(), explained.warnings) == (5, 30, {})
    assert answer.filled[0] == "WT01|WT03"
    assert "blank=WT03=0,WT01=0." in read(path, blank="WT01=0").warnings["blank_may_mean"]


def test_a_setting_that_is_logged_when_it_changes(cases):
    path = cases / "tables/set_points.csv"
    assert "blank=set_point=previous." in read(path).warnings["blank_may_mean"]
    answer = frame(write("original", read(path, blank="set_point=previous")))
    assert answer.set_point.equals(pd.read_csv(cases / "tables/set_points.truth.csv").set_point)


def test_a_sensor_that_is_read_seldom_draws_no_such_offer(cases):
    assert "blank_may_mean" not in read(cases / "tables/upsample.csv").warnings


def test_previous_follows_each_series_in_the_order_of_time():
    rows = ["b,2024-01-03,", "a,2024-01-02,", "b,2024-01-01,", "a,2024-01-01,1.5", "b,2024-01-02,4"]
    tensor = read("\n".join(["site,date,valve", *rows, "a,2024-01-03,"]), blank="previous")
    same(tensor.array, [[GAP, 4, 4], [1.5, 1.5, 1.5]])
    across = read("land,2002,2001,2000\nx,,2.5,\ny,,,1\n", blank="previous")
    same(across.array, [[GAP, 2.5, 2.5], [1, 1, 1]])


def test_a_gap_that_is_spelled_out_stays_one_beside_empty_cells():
    content = "day,rain,snow\n1,1.5,NA\n2,,2.5\n3,NA,NA\n4,-9,<1\n"
    tensor = read(content, blank="0,snow=5", missing="-9")
    same(tensor.array, [[1.5, 5], [0, 2.5], [GAP, 5], [GAP, GAP]])


def test_in_a_long_table_a_label_is_named():
    content = "day,what,value\n1,rain,\n1,temp,\n2,rain,1.5\n2,temp,7.5\n"
    same(read(content, blank="rain=0").array, [[0, GAP], [1.5, 7.5]])
    assert refusal(content, "'hail'", blank="hail=0").option == "blank"
    refusal('{"data": [[1, null], [2, 3]]}', "does not apply", blank="0")


@pytest.mark.parametrize("format", ["csv", "parquet", "jsonl"])
def test_absent_rows_that_were_left_empty_are_not_added(cases, format):
    table = pd.read_csv(cases / "tables/unequal_runs.csv")
    save, load = {
        "csv": (lambda: table.to_csv(index=False), pd.read_csv),
        "parquet": (table.to_parquet, pd.read_parquet),
        "jsonl": (
            lambda: table.to_json(orient="records", lines=True),
            lambda file: pd.read_json(file, lines=True),
        ),
    }[format]
    upload = read(save())
    fills = np.full(upload.array.shape, np.nan)
    fills[pd.factorize(table.run)[0], table.step] = 0.5
    answer = load(io.BytesIO(write(format, upload, fills)))
    pd.testing.assert_frame_equal(answer.drop(columns="filled"), table.fillna(0.5))
    assert len(load(io.BytesIO(write(format, upload)))) == 16 * 88


def test_one_members_times_are_no_rows_of_another(cases):
    upload = read(cases / "tables/devices.csv.gz")
    answer = frame(write("csv", upload))
    assert (len(answer), answer.temp.count()) == (13_000, 13_000)
