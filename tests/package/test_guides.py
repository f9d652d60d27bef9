"""The guides and the Python page, run as they are printed."""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.image import imread

from benchmarks.fluorescence import fluorescence
from tests.package.samples import ratings, sensors
from tests.support.commands import examples, run_examples

FRAME, TRUTH = (table.rename_axis("time") for table in sensors(120, tz=None))


def shell(page, folder):
    blocks = examples(f"docs/{page}.md", "sh")
    return run_examples(blocks, ["sh", "-ec"], folder, path=Path(sys.executable).parent)


def python(page, folder, url=None):
    return run_examples(examples(f"docs/{page}.md", "python"), [sys.executable, "-c"], folder, url)


def numbers(path):
    return pd.read_csv(path, index_col="time", parse_dates=True)[list(FRAME)]


def test_the_python_page(service, tmp_path):
    FRAME.to_csv(tmp_path / "sensors.csv")
    assert "120 x 3 (time, variable)" in python("python", tmp_path, service.url)


def test_a_sensor_table(tmp_path):
    frame = FRAME.copy()
    frame.iloc[40:50, 0] = np.nan
    frame.drop(frame.index[70]).to_csv(tmp_path / "sensors.csv", float_format="%.2f")
    assert "simple fill" in shell("guides/sensor-table", tmp_path)
    assert numbers(tmp_path / "sensors-filled.csv").notna().all(axis=None)
    low, filled, high = (
        numbers(tmp_path / f"{n}.csv").sort_index() for n in ("low", "filled", "high")
    )
    assert filled.index.equals(frame.index)
    assert filled.temp.iloc[40:50].isna().all() and filled.rh.notna().all()
    assert (low.rh <= filled.rh).all() and (filled.rh <= high.rh).all()
    assert imread(tmp_path / "sensors.png").std() > 0.05


def test_fluorescence(tmp_path):
    made = fluorescence(2, 0, samples=14, step=11, bad=False)
    (tmp_path / "eems").mkdir()
    for number, sample in enumerate(made.data):
        table = pd.DataFrame(sample, *(axis.positions for axis in made.axes[1:]))
        table.to_csv(tmp_path / "eems" / f"lake{number}.csv", float_format="%.4f")
    shown = shell("guides/fluorescence", tmp_path)
    assert "2 components" in shown and "halves agree" in shown
    with (
        zipfile.ZipFile(tmp_path / "eems-filled.zip") as archive,
        archive.open("lake3.csv") as file,
    ):
        cleaned = pd.read_csv(file, index_col=0).to_numpy()
    assert np.abs(cleaned - made.clean[3]).max() < 0.2 * np.abs(made.data - made.clean)[3].max()
    assert imread(tmp_path / "eems.png").std() > 0.05


def test_a_sparse_tensor(tmp_path):
    frame, truth = ratings()
    frame.dropna().to_csv(tmp_path / "ratings.csv", index=False)
    frame.iloc[-50:, :3].to_csv(tmp_path / "wanted.csv", index=False)
    shell("guides/sparse-tensor", tmp_path)
    predicted = pd.read_csv(tmp_path / "predicted.csv")
    assert (predicted.value - truth.to_numpy()[-50:]).std() < 0.4 * truth.std()
    assert "upper" in python("guides/sparse-tensor", tmp_path)


def test_a_nightly_pipeline(service, tmp_path):
    FRAME.iloc[:96].to_csv(tmp_path / "history.csv")
    FRAME.iloc[96:].to_csv(tmp_path / "today.csv")
    assert "fit again" not in shell("guides/nightly-pipeline", tmp_path)
    python("guides/nightly-pipeline", tmp_path, service.url)
    for name in ("filled.csv", "filled-there.csv"):
        assert ((numbers(tmp_path / name) - TRUTH.iloc[96:]).abs() < 0.5 * TRUTH.std()).all(
            axis=None
        )
