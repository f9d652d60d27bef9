import signal
import subprocess
import sys

import httpx
import psutil
import pytest
import standardwebhooks

from app.cli.main import COMMANDS
from app.cli.processes import scratch_folder
from tests.support.commands import tensorfill
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.receiver import Receiver, new_secret
from tests.support.stored import OWNER
from tests.support.system import ROOT, alive, eventually


def test_help_loads_nothing_slow():
    script = (
        "import sys, contextlib; from app.cli.main import main, COMMANDS\n"
        "for words in [[], *([name] for name in COMMANDS)]:\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        "assert not {'numpy', 'pydantic', 'sqlalchemy'} & set(sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert shown.count("usage: tensorfill") == 1 + len(COMMANDS)


@pytest.mark.faults
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_hands_jobs_back_and_leaves_no_process(start_service, number):
    service = start_service()
    job_id = service.submit(noise(), ENDLESS)
    service.solving(job_id)
    family = service.family()
    service.send(number)
    assert service.wait() == 0
    eventually(lambda: not any(map(alive, family)), 10)
    job = service.backend.jobs.get(OWNER, job_id)
    assert (job.status, job.attempts) == ("queued", 0)
    lines = service.log.read_text().splitlines()
    assert [line for line in lines if '"level": "info"' not in line] == [
        f"tensorfill is ready at {service.url}"
    ]


def test_a_second_serve_says_what_is_in_its_way(service, tmp_path):
    same_port = tensorfill("serve", "--port", httpx.URL(service.url).port, "--data-dir", tmp_path)
    same_folder = tensorfill("serve", "--port", 0, "--data-dir", service.config.data_dir)
    for run, remedy in ((same_port, "another --port"), (same_folder, "another --data-dir")):
        assert (run.returncode, run.stderr.count("\n")) == (1, 1)
        assert remedy in run.stderr
    assert service.finished(service.submit(low_rank()[0]))["status"] == "succeeded"


def test_mistakes_in_starting_get_one_plain_line(tmp_path):
    serve = ["serve", "--port", 0, "--workers", 0, "--data-dir", tmp_path]
    for run, remedy in (
        (tensorfill(*serve, "--host", "0.0.0.0"), "TENSORFILL_ALLOW_ANONYMOUS"),
        (tensorfill(*serve, lease_seconds="soon"), "TENSORFILL_LEASE_SECONDS"),
        (tensorfill("worker"), "TENSORFILL_BROKER_URL"),
    ):
        assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
        assert remedy in run.stderr


@pytest.mark.faults
def test_serve_runs_unattended(start_service):
    """It replaces a dead broker and worker, sends webhooks and applies the retention."""
    secret = new_secret()
    with Receiver(503) as receiver:
        service = start_service(
            webhook_hosts=receiver.host,
            webhook_secret=secret,
            webhook_backoff_seconds=0.1,
            job_retention_days=1e-6,
        )
        for child in psutil.Process(service.pid).children():
            child.kill()
        job_id = service.submit(low_rank()[0], webhook=f"{receiver.url}/?token=private")
        eventually(lambda: service.client.get(f"/v1/jobs/{job_id}").status_code == 404)
    _, delivery = receiver.deliveries
    event = standardwebhooks.Webhook(secret).verify(delivery.body, delivery.headers)
    assert (event["type"], event["data"]["id"]) == ("job.succeeded", job_id)
    assert service.events("job accepted", job_id=job_id)[0]["request_id"]
    assert "private" not in service.log.read_text()


def test_a_running_service_is_backed_up_and_restored_elsewhere(start_service, service, postgres):
    job_id = service.submit(low_rank()[0])
    job, file, url = (
        service.finished(job_id),
        service.log.parent / "backup",
        postgres.new_database(),
    )
    assert "Saved" in tensorfill("backup", file, "--data-dir", service.config.data_dir).stdout
    assert "Restored" in tensorfill("restore", file, database_url=url).stdout
    restored = start_service("postgres", workers=0, database_url=url)
    assert restored.job(job_id) == job
    assert (restored.completed(job_id) == service.completed(job_id)).all()


def test_scratch_folders_of_the_dead_are_removed_and_those_of_the_living_are_not(tmp_path):
    abandoned = tmp_path / "tensorfill-scratch-old"
    abandoned.mkdir()
    (abandoned / ".locked").touch()
    with scratch_folder(str(tmp_path)) as first, scratch_folder(str(tmp_path)) as second:
        assert set(tmp_path.iterdir()) == {first, second}
