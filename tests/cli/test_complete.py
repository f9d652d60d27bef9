"""`tensorfill complete`, `demo` and `jobs`, on a service and without one."""

import csv
import json
import os
import pty
import signal
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from app.cli import flags
from app.cli.main import main
from app.formats import ReadOptions
from solvers.settings import Settings
from tests.api.calls import start_endless
from tests.package.samples import ratings, sensors
from tests.support.commands import command, environment, tensorfill
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.system import free_port
from tests.support.tables import device_log

QUICK = ("--method", "constraint")


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in a folder that holds data.npy."""
    np.save(tmp_path / "data.npy", low_rank()[0])
    monkeypatch.chdir(tmp_path)

    def run(*words, **settings):
        handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
        with monkeypatch.context() as patch:
            for name, value in settings.items():
                patch.setenv(f"TENSORFILL_{name.upper()}", value)
            code = main(list(map(str, words)))
        for number, handler in handlers.items():
            signal.signal(number, handler)
        return subprocess.CompletedProcess(words, code, *capsys.readouterr())

    return run


@pytest.fixture
def run(here, service):
    """The same, against the shared service."""
    return lambda *words, **given: here(*words, **{"url": service.url, **given})


@pytest.fixture(
    params=["here", pytest.param("run", marks=pytest.mark.xdist_group("service"))],
    ids=["here", "service"],
)
def either(request):
    return request.getfixturevalue(request.param)


def succeeded(process):
    assert process.returncode == 0, process.stderr
    return process.stdout


def long_table(data):
    cells = np.argwhere(~np.isnan(data)).tolist()
    rows = [f"$\\s{i}$,{2000 + j},k{k},{float(data[i, j, k])!r}" for i, j, k in cells]
    return "\n".join(["site,year,sensor,flow", *rows, ""])


def test_every_option_and_setting_is_a_flag():
    assert set(flags.READING) == set(ReadOptions.model_fields)
    assert set(flags.SETTINGS) == set(Settings().model_dump())


def test_one_line_does_the_whole_job_with_no_service(tmp_path, monkeypatch):
    data, truth = low_rank()
    (tmp_path / "data.csv").write_text(long_table(data))
    saving = ["-o", "filled.csv", "--factors", "factors.csv", "--plot", "summary.png"]
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    deployment = {"database_url": "postgresql://127.0.0.1:1/none", "broker_url": "none"}
    words = ["complete", "data.csv", *saving]
    shown = succeeded(tensorfill(*words, cwd=tmp_path, max_cells="2000", **deployment))
    scratch.rmdir()
    assert "[2, 2, 2]" in shown
    assert "Estimated error" in shown and "RMSE" in shown
    with (tmp_path / "filled.csv").open() as file:
        filled = np.array([float(row["flow"]) for row in csv.DictReader(file)])
    assert np.allclose(filled, truth.ravel(), atol=1e-4)
    assert (tmp_path / "factors.csv").read_text().startswith("mode,label,component_1")
    assert imread(tmp_path / "summary.png").std() > 0.1
    assert len(list(tmp_path.iterdir())) == 4


def test_the_demo_knows_its_own_error(here):
    job = json.loads(succeeded(here("demo", "--json")))
    assert job["result"]["validation"]["rmse"] == pytest.approx(job["truth"]["rmse"], rel=0.2)
    assert job["truth"]["rmse"] < 0.3 * job["result"]["validation"]["baseline_rmse"]


def test_flags_reach_the_job_and_no_unnamed_file_is_replaced(either, tmp_path):
    (tmp_path / "data-filled.npy").write_text("mine")
    settings = ["--dims", "a,b,c", "--smooth", "b", "--gamma", "1,2,1", "--holdout", "0.1"]
    saving = ["--lower", "low.npy", "--upper", "high.npy", "--plot", "p.svg"]
    job = json.loads(
        succeeded(either("complete", "data.npy", *QUICK, *settings, *saving, "--json"))
    )
    assert (job["settings"]["smooth"], job["settings"]["gamma"]) == (["b"], [1, 2, 1])
    assert job["outputs"]["output"] == "data-filled-2.npy"
    assert (tmp_path / "data-filled.npy").read_text() == "mine"
    low, filled, high = (np.load(tmp_path / f"{n}.npy") for n in ("low", "data-filled-2", "high"))
    assert ((low <= filled) & (filled <= high)).all()


def test_a_pipe_serves_as_the_file(either, tmp_path, monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, long_table(low_rank()[0]).encode())
    os.close(writing)
    with os.fdopen(reading) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        succeeded(either("complete", "-", *QUICK, "-o", "out.csv"))
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 12 * 11 * 10


def test_a_run_here_reports_and_saves_what_a_service_would(here, run, tmp_path):
    sensors(48)[0].to_csv("data.tsv", sep="\t", float_format="%.2f")
    words = ["complete", "data.tsv", *QUICK, "--standardize", "1", "--json"]
    local, remote = (json.loads(succeeded(place(*words))) for place in (here, run))
    assert (local.keys(), local["tensor"].keys()) == (remote.keys(), remote["tensor"].keys())
    assert local["settings"] == remote["settings"]
    assert local["tensor"]["reading"] == remote["tensor"]["reading"]
    texts = [(tmp_path / job["outputs"]["output"]).read_text() for job in (local, remote)]
    assert texts[0] == texts[1] and texts[0].startswith("when\ttemp\trh\tco2")
    assert local["outputs"]["output"] == "data-filled.tsv"
    assert pd.read_csv("data-filled.tsv", sep="\t").iloc[:, :4].notna().all(axis=None)


def test_original_adds_no_column(here, tmp_path):
    (tmp_path / "long.csv").write_text("a,b,v\nx,p,1\nx,q,2\ny,p,2\ny,q,\nz,p,3\nz,q,6\n")
    succeeded(here("complete", "long.csv", *QUICK))
    succeeded(here("complete", "long.csv", *QUICK, "--original", "-o", "own.csv"))
    assert list(pd.read_csv("long-filled.csv")) == ["a", "b", "v", "filled"]
    assert pd.read_csv("own.csv").notna().sum().to_dict() == {"a": 6, "b": 6, "v": 6}


def test_several_files_are_samples_and_come_back_as_a_zip(either, tmp_path):
    data, truth = low_rank()
    (tmp_path / "eems").mkdir()
    names = [f"eems/s{number}.csv" for number in range(len(data))]
    for name, sample in zip(names, data, strict=True):
        np.savetxt(name, sample, delimiter=",")
    assert "12 x 11 x 10" in succeeded(either("complete", *names, *QUICK))
    with zipfile.ZipFile("eems-filled.zip") as archive, archive.open("s10.csv") as member:
        assert np.allclose(np.loadtxt(member, delimiter=","), truth[10], atol=1e-2)


def test_a_model_is_saved_and_used_from_a_file_or_by_its_job(here, run):
    frame, truth = sensors(120)
    frame.iloc[:96].to_csv("past.csv")
    frame.iloc[96:].to_csv("new.csv")
    saving = ["--save-model", "model.npz", "--json"]
    job = json.loads(succeeded(run("complete", "past.csv", "--bounds", "rh=0,100", *saving)))
    assert job["settings"]["bounds"] == {"rh": [0, 100]}
    succeeded(run("complete", "new.csv", "--model", job["id"][:12], "-o", "by-job.csv"))
    shown = succeeded(here("complete", "new.csv", "--model", "model.npz", "-o", "by-file.csv"))
    assert "co2" in shown
    by_job, by_file = (pd.read_csv(f"by-{way}.csv", index_col=0) for way in ("job", "file"))
    pd.testing.assert_frame_equal(by_job, by_file)
    assert (
        np.abs(by_file[list(truth)].to_numpy() - truth.iloc[96:]).max() < 0.5 * truth.std()
    ).all()


def test_a_table_is_read_in_the_form_of_its_model(here):
    _, log = device_log(np.random.default_rng(0))
    log.insert(2, "battery", np.linspace(4.2, 3.1, len(log)).round(4))
    log.to_csv("log.csv", index=False)
    as_rows = ["--table", "matrix", "--value", "temp,rh"]
    succeeded(here("complete", "log.csv", *as_rows, "--save-model", "model.npz"))
    shown = succeeded(here("complete", "log.csv", "--model", "model.npz", "-o", "again.csv"))
    assert "does not use 'battery'" in " ".join(shown.split())
    again = pd.read_csv("again.csv")
    assert again[["temp", "rh"]].notna().all(axis=None)
    assert again["battery"].equals(log["battery"])

    log["battery"] = log["battery"].mask(log.index % 2 == 0)
    log.to_csv("gapped.csv", index=False)
    refused = here("complete", "gapped.csv", "--model", "model.npz")
    assert refused.returncode == 2
    assert "the model has 2 modes" in refused.stderr


def test_wanted_cells_of_a_sparse_tensor_count_as_its_indices_do(either, tmp_path):
    frame, truth = ratings()
    frame[["user", "item", "week"]] += 1
    frame.dropna().to_csv("data.tns", sep=" ", header=False, index=False)
    frame.iloc[-50:, :3].to_csv("wanted.txt", sep=" ", header=False, index=False)
    shape = ["--shape", "700,700,600", "--parafac-components", "0"]
    refused = either("complete", "data.tns", *shape)
    assert (refused.returncode, "--cells" in refused.stderr) == (2, True)
    succeeded(either("complete", "data.tns", *shape, "--cells", "wanted.txt", "--plot", "p.png"))
    assert imread("p.png").std() > 0.1
    cells = pd.read_csv("data-cells.csv")
    assert (cells.iloc[:, :3].to_numpy() == frame.iloc[-50:, :3]).all(axis=None)
    assert (cells.value - truth.to_numpy()[-50:]).std() < 0.4 * truth.std()
    assert ((cells.lower < cells.value) & (cells.value < cells.upper)).all()


def test_wanted_cells_go_by_label_and_keep_their_other_columns(here, tmp_path):
    data, truth = low_rank()
    (tmp_path / "data.csv").write_text(long_table(data))
    (tmp_path / "wanted.csv").write_text("id;sensor;year;site\n7;k3;2002;$\\s1$\n")
    succeeded(here("complete", "data.csv", *QUICK, "--cells", "wanted.csv", "-o", "out.csv"))
    (row,) = pd.read_csv("out.csv").to_dict("records")
    assert (row["id"], row["value"]) == (7, pytest.approx(truth[1, 2, 3], abs=1e-3))


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        ("Set 'max_gap' or `every` for 'seed corn'.", "Set --max-gap or --every for 'seed corn'."),
        ("With method 'auto', set 'fill' to 'inside'.", "With --method auto, set --fill inside."),
        ("Give 'bounds', or set it to false.", "Give --bounds, or --no-bounds."),
    ],
)
def test_warnings_spell_settings_as_flags(message, spelled):
    assert flags.with_flags(message) == spelled


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["data.npy", "-o", "./data.npy"], "never overwritten"),
        (["data.npy", "-o", "link.npy"], "never overwritten"),
        (["data.npy", "-o", "out.txt"], ".parquet"),
        (["data.npy", "-o", "absent/out.npy"], "no folder"),
        (["absent.npy"], "Cannot read"),
        (["data.npy", "--sheet", "one"], "--sheet"),
        (["data.npy", "--method", "as_matrix"], "--mode"),
        (["data.npy", "--gamma", "1,1"], "--gamma"),
        (["data.npy", *QUICK, "--lower", "low.npy"], "--holdout"),
        (["data.npy", "--max-gap", "soon"], "--max-gap: "),
        (["data.npy", "-o", "out.zip"], "end the name with .npy"),
        (["data.npy", "link.npy", "data.npy"], "named 'data'"),
        (["data.npy", "--cells", "data.npy"], "whole numbers"),
        (["data.npy", "--model", "data.npy"], "not a tensorfill model"),
        (["data.npy", "--model", "abcd", "--seed", "1"], "leave out --seed"),
        (["data.npy", *QUICK, "--save-model", "m.npz"], "--method auto"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(either, service, tmp_path, words, cause):
    def state():
        files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        return files, service.client.get("/v1/tensors").json()

    (tmp_path / "link.npy").symlink_to("data.npy")
    before = state()
    refused = either("complete", *words)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert cause in refused.stderr
    assert state() == before


def test_exit_codes_tell_an_absent_service_from_a_refused_key(here, keyed):
    absent = here("complete", "data.npy", "--json", url=f"http://127.0.0.1:{free_port()}")
    assert (absent.returncode, json.loads(absent.stdout)["error"]["code"]) == (3, "unreachable")
    assert here("jobs", url=keyed.url).returncode == 4
    assert here("jobs", url=keyed.url, api_key=keyed.backend.keys.create("ann")[1]).returncode == 0


def interrupted(tmp_path, *more):
    """What a terminal shows of a job that gets Ctrl-C once its progress is seen."""
    np.save(tmp_path / "noise.npy", noise())
    endless = [f"{flags.flag(name)}={value}" for name, value in ENDLESS.items()]
    screen, terminal = pty.openpty()
    words = command("complete", "noise.npy", *more, *endless)
    with subprocess.Popen(words, cwd=tmp_path, env=environment(), stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        try:
            while b", step " not in shown:
                shown += os.read(screen, 4096)
        finally:
            process.send_signal(signal.SIGINT)
    os.close(screen)
    assert process.returncode == 130
    assert [path.name for path in tmp_path.iterdir()] == ["noise.npy"]
    return shown


def test_a_terminal_shows_progress_and_ctrl_c_cancels(service, tmp_path):
    shown = interrupted(tmp_path, "--url", service.url)
    assert service.job(shown.split(b"Job ")[1][:32].decode())["status"] == "cancelled"


def test_ctrl_c_ends_a_run_here_and_leaves_nothing(tmp_path):
    assert b"Job " not in interrupted(tmp_path)


def test_jobs_are_listed_shown_downloaded_and_deleted(run, service, tmp_path):
    job_id = succeeded(run("complete", "data.npy", *QUICK, "--detach")).strip()
    saving = ["-o", "out.npy", "--factors", "f.npz", "--components", "3"]
    succeeded(run("jobs", "download", job_id[:12], *saving))
    assert (np.load(tmp_path / "out.npy") == service.completed(job_id)).all()
    assert np.load(tmp_path / "f.npz")["factor_0"].shape == (12, 3)
    newest = succeeded(run("jobs")).splitlines()[1].split()
    assert (newest[0], newest[3], newest[-1]) == (job_id[:12], "succeeded", "data.npy")
    assert "[2, 2, 2]" in succeeded(run("jobs", "show", job_id))
    tensor = service.job(job_id)["links"]["tensor"]
    succeeded(run("jobs", "delete", job_id))
    assert service.client.get(tensor).status_code == 404


def test_a_cancelled_job_has_nothing_to_download(run, service):
    job_id = start_endless(service.client)["id"]
    succeeded(run("jobs", "cancel", job_id))
    assert run("jobs", "download", job_id).returncode == 5
