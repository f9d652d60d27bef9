"""One deployment in awkward surroundings: another project's folder and variables, and TLS."""

import os
import subprocess
import sys

import psutil
import pytest

from app.jobs.broker import QUEUE
from tests.support.commands import command, environment, tensorfill
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.service import Worker, slots_of
from tests.support.stored import submit
from tests.support.system import ROOT, eventually
from tests.support.tls import TlsProxy

MODULES = "app worker solvers celeryconfig numpy billiard celery kombu theirs sitecustomize"


@pytest.fixture(scope="module")
def deployment(module_site):
    """An API, and a worker that starts as the installed command does, without Python's -P."""
    site, folder, scripts = module_site, module_site.folder(), module_site.folder()
    for name in MODULES.split():
        (folder / f"{name}.py").write_text(f"open({str(folder / 'ran')!r}, 'a').write(__name__)")
    (scripts / "command").write_text(
        "from tensorfill_launcher import main\nif __name__ == '__main__': raise SystemExit(main())"
    )
    ours, theirs = site.broker(), site.broker()
    foreign = {
        "CELERY_BROKER_URL": theirs.url,
        "CELERY_BROKER_READ_URL": theirs.url,
        "CELERY_BROKER_WRITE_URL": theirs.url,
        "CELERY_RESULT_BACKEND": "django-db",
        "CELERY_CONFIG_MODULE": "theirs",
        "CELERY_LOADER": "theirs:Loader",
        "DJANGO_SETTINGS_MODULE": "theirs.settings",
    }
    proxy = site.enter_context(TlsProxy(scripts, ours.port))
    query = f"ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={proxy.certificate}"
    api = site.service(
        "postgres",
        workers=0,
        prefix=["env", "-C", str(folder), *map("=".join, foreign.items())],
        broker_url=f"rediss://:{ours.password}@127.0.0.1:{proxy.port}/0?{query}",
        max_running_jobs=1,
    )
    worker = Worker(api.config, folder / "worker.log", slots=2)
    worker.command = [sys.executable, str(scripts / "command"), "worker", "--concurrency", "2"]
    worker.env |= foreign
    site.callback(worker.stop)
    worker.start()
    api.broker = ours
    yield api, worker
    assert not (folder / "ran").exists()
    assert theirs.client.keys() == []
    assert "cmdstat_brpop" not in theirs.client.info("commandstats")


@pytest.mark.faults
def test_a_job_whose_message_was_lost_still_runs(deployment):
    api, worker = deployment
    worker.freeze()
    api.broker.client.client_kill_filter(_type="normal")  # The worker's, which awaits a message.
    tensor = api.upload(low_rank()[0])
    job_id = api.submit(tensor)
    eventually(lambda: api.broker.client.llen(QUEUE))
    api.broker.client.flushall()
    worker.thaw()
    assert api.finished(job_id)["status"] == "succeeded"


@pytest.mark.faults
def test_a_worker_counts_only_while_it_consumes(deployment):
    api, _ = deployment
    api.broker.kill()
    eventually(lambda: api.client.get("/readyz").json()["checks"]["workers"] == 0)
    api.broker.start()
    eventually(lambda: api.client.get("/readyz").is_success)


def test_an_owner_at_the_limit_leaves_a_slot_to_another(deployment):
    api, worker = deployment
    tensor = api.upload(noise())
    first, second = api.submit(tensor, ENDLESS), api.submit(tensor, ENDLESS)
    api.solving(first)
    other = submit(api.backend, owner="bob")
    eventually(lambda: api.backend.jobs.get("bob", other.id).status == "succeeded")
    assert api.job(second)["status"] == "queued"
    api.client.post(f"/v1/jobs/{first}/cancel")
    api.solving(second)
    api.client.post(f"/v1/jobs/{second}/cancel")

    port = api.backend.database.engine.url.port
    sockets = (each for process in worker.family() for each in process.net_connections())
    assert sum(each.raddr[1:] == (port,) for each in sockets) <= 6


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_every_thread_of_a_solver_yields_to_the_api(service):
    service.finished(service.submit(low_rank()[0]))
    slot = min(slots_of(service), key=lambda slot: -slot.nice())
    assert os.getsid(slot.pid) == os.getsid(service.pid), "or autogroup would ignore its niceness"
    script = (
        "import numpy; from worker import resources; resources.lower_priority(); print(); input()"
    )
    with psutil.Popen(
        [sys.executable, "-c", script],
        env=environment() | {"OPENBLAS_NUM_THREADS": "2"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        process.stdout.readline()
        threads = [*process.threads(), *slot.threads()]
        priorities = {os.getpriority(os.PRIO_PROCESS, thread.id) for thread in threads}
        process.communicate(b"\n")
    assert priorities == {min(psutil.Process(service.pid).nice() + 10, 19)}


@pytest.mark.faults
def test_a_worker_whose_slots_cannot_start_ends_serve_with_the_cause(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nif 'spawn_main' in str(sys.orig_argv): sys.exit('a broken installation')"
    )
    variables = environment() | {"PYTHONPATH": f"{ROOT}:{tmp_path}"}
    words = command("serve", "--port", 0, "--workers", 1, "--data-dir", tmp_path / "data")
    run = subprocess.run(words, env=variables, capture_output=True, text=True, timeout=120)
    assert run.returncode == 1
    assert "a broken installation" in run.stderr
    assert run.stderr.endswith("The worker could not start. It gave the cause above.\n")


@pytest.mark.faults
def test_a_worker_with_the_wrong_password_says_so(deployment):
    api, _ = deployment
    url = api.broker.url.replace(api.broker.password, "hunter2")
    run = tensorfill("worker", database_url=api.config.database, broker_url=url)
    assert (run.returncode, run.stderr.count("\n")) == (1, 1)
    assert "TENSORFILL_BROKER_URL" in run.stderr and "password" in run.stderr
    assert "hunter2" not in run.stderr
