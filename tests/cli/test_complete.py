"""`tensorfill complete`, `demo` and `jobs`, as processes."""

import csv
import json
import os
import pty
import signal
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from app.cli import flags
from app.formats import ReadOptions
from solvers.settings import Settings
from tests.api.calls import start_endless
from tests.support.commands import command, environment, tensorfill
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.system import free_port

QUICK = ("--method", "constraint")


@pytest.fixture
def run(service, tmp_path):
    """Runs a command against the shared service, in a folder that holds data.npy."""
    np.save(tmp_path / "data.npy", low_rank()[0])
    return lambda *words, **given: tensorfill(*words, cwd=tmp_path, **{"url": service.url, **given})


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


def test_one_line_does_the_whole_job_with_no_service(tmp_path):
    data, truth = low_rank()
    (tmp_path / "data.csv").write_text(long_table(data))
    saving = ["-o", "filled.csv", "--factors", "factors.csv", "--plot", "summary.png"]
    shown = succeeded(tensorfill("complete", "data.csv", *saving, cwd=tmp_path))
    assert "[2, 2, 2]" in shown
    assert "Estimated error  RMSE" in shown
    with (tmp_path / "filled.csv").open() as file:
        filled = np.array([float(row["flow"]) for row in csv.DictReader(file)])
    assert np.allclose(filled, truth.ravel(), atol=1e-4)
    assert (tmp_path / "factors.csv").read_text().startswith("mode,label,component_1")
    assert imread(tmp_path / "summary.png").std() > 0.1
    assert len(list(tmp_path.iterdir())) == 4


def test_the_demo_knows_its_own_error(run):
    job = json.loads(succeeded(run("demo", "--json")))
    assert job["result"]["validation"]["rmse"] == pytest.approx(job["truth"]["rmse"], rel=0.2)
    assert job["truth"]["rmse"] < 0.3 * job["result"]["validation"]["baseline_rmse"]


def test_flags_reach_the_job_and_no_unnamed_file_is_replaced(run, tmp_path):
    (tmp_path / "data-filled.npy").write_text("mine")
    settings = ["--dims", "a,b,c", "--smooth", "b", "--gamma", "1,2,1", "--holdout", "0.1"]
    saving = ["--lower", "low.npy", "--upper", "high.npy", "--plot", "p.svg"]
    job = json.loads(succeeded(run("complete", "data.npy", *QUICK, *settings, *saving, "--json")))
    assert (job["settings"]["smooth"], job["settings"]["gamma"]) == (["b"], [1, 2, 1])
    assert job["outputs"]["output"] == "data-filled-2.npy"
    assert (tmp_path / "data-filled.npy").read_text() == "mine"
    low, filled, high = (np.load(tmp_path / f"{n}.npy") for n in ("low", "data-filled-2", "high"))
    assert ((low <= filled) & (filled <= high)).all()


def test_a_pipe_serves_as_the_file(run, tmp_path):
    succeeded(run("complete", "-", *QUICK, "-o", "out.csv", stdin=long_table(low_rank()[0])))
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 12 * 11 * 10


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
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, service, tmp_path, words, cause):
    def state():
        files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        return files, service.client.get("/v1/tensors").json()

    (tmp_path / "link.npy").symlink_to("data.npy")
    before = state()
    refused = run("complete", *words)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert cause in refused.stderr
    assert state() == before


def test_exit_codes_tell_an_absent_service_from_a_refused_key(run, start_service):
    absent = run("complete", "data.npy", "--json", url=f"http://127.0.0.1:{free_port()}")
    assert (absent.returncode, json.loads(absent.stdout)["error"]["code"]) == (3, "unreachable")
    guarded = start_service(workers=0)
    key = succeeded(tensorfill("keys", "create", "--data-dir", guarded.config.data_dir)).strip()
    assert run("jobs", url=guarded.url).returncode == 4
    assert run("jobs", url=guarded.url, api_key=key).returncode == 0


def test_a_terminal_shows_progress_and_ctrl_c_cancels(service, tmp_path):
    np.save(tmp_path / "noise.npy", noise())
    endless = [f"{flags.flag(name)}={value}" for name, value in ENDLESS.items()]
    screen, terminal = pty.openpty()
    words = command("complete", "noise.npy", "--url", service.url, *endless)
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
    assert service.job(shown.split(b"Job ")[1][:32].decode())["status"] == "cancelled"
    assert [path.name for path in tmp_path.iterdir()] == ["noise.npy"]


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
