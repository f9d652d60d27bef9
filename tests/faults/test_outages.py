import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from tests.api.calls import npy
from tests.support.problems import lasting, low_rank, noise
from tests.support.stored import count
from tests.support.system import alive, eventually

pytestmark = pytest.mark.faults


@pytest.mark.parametrize("fault", ["stop", "freeze", "flush"])
def test_jobs_are_accepted_without_the_broker_and_finish_once_it_is_back(api, fault):
    broker, tensor = api.broker, api.upload(low_rank()[0])
    ids = [api.submit(noise(), lasting(1.5)), api.submit(tensor), api.submit(tensor)]
    api.solving(ids[0])
    {"stop": broker.kill, "freeze": broker.freeze, "flush": broker.client.flushall}[fault]()
    ids += [api.submit(tensor) for _ in range(5)]
    assert api.finished(ids[0])["status"] == "succeeded"
    if fault != "flush":
        assert api.client.get("/readyz").json()["checks"]["broker"] is False
        broker.thaw() if fault == "freeze" else broker.start()
    for job in map(api.finished, ids):
        assert (job["status"], job["attempts"]) == ("succeeded", 1)
    assert broker.password not in api.log.read_text()


def test_jobs_survive_a_restart_of_postgres(api, worker, postgres):
    running, queued = api.submit(noise(), lasting(1.5)), api.submit(low_rank()[0])
    api.solving(running)
    postgres.stop()
    try:
        for reply in (
            api.client.get(f"/v1/jobs/{running}"),
            api.client.post("/v1/tensors", content=npy(noise())),
            api.client.get("/readyz"),
        ):
            assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
        assert api.client.get("/healthz").status_code == 200
        with pytest.raises(subprocess.TimeoutExpired):
            worker.wait(api.config.lease_seconds + 1)
    finally:
        postgres.start()
    for job in map(api.finished, (running, queued)):
        assert (job["status"], job["attempts"]) == ("succeeded", 1)


def test_an_api_killed_mid_upload_leaves_no_half_tensor(api):
    def upload():
        with suppress(httpx.TransportError):
            api.client.post("/v1/tensors", content=npy(np.ones((300, 200, 200))))

    uploading = threading.Thread(target=upload)
    uploading.start()
    eventually(lambda: count(api.backend, "chunks"))
    api.freeze()
    files = [Path(file.path) for file in psutil.Process(api.pid).open_files()]
    api.kill()
    uploading.join()
    assert count(api.backend, "tensors") == 0 < count(api.backend, "chunks")
    api.start()
    assert api.client.get("/v1/tensors").json()["items"] == []
    eventually(lambda: count(api.backend, "chunks") == 0)
    scratch = [file for file in files if "scratch" in str(file)]
    assert scratch
    assert not any(file.exists() for file in scratch)


def test_a_full_disk_gives_clear_errors_and_deleting_makes_room(start_service, tmp_path):
    mount = f'mount -t tmpfs -o size=24m tmpfs {tmp_path} && exec "$@"'
    on_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    try:
        subprocess.run([*on_small_disk, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a small disk needs a mount namespace, which is not allowed here")
    service = start_service(prefix=on_small_disk, data_dir=tmp_path / "data", lease_seconds=3)
    kept = service.submit(low_rank()[0])
    service.finished(kept)

    reply = service.client.post("/v1/tensors", content=npy(np.ones((4000, 1000))))
    assert (reply.status_code, reply.json()["code"]) == (507, "storage_full")
    assert len(service.client.get("/v1/tensors").json()["items"]) == 1
    settings = {"method": "constraint", "max_iterations": 1, "parafac_components": 0}
    job = service.finished(service.submit(service.upload_sparse(150, 150, 150), settings))
    assert (job["status"], job["error"]["code"]) == ("failed", "storage_full")

    for _ in range(3):
        tensor = service.upload(np.ones((1000, 1000)))
        service.client.delete(f"/v1/tensors/{tensor}").raise_for_status()
    assert np.isfinite(service.completed(kept)).all()


def test_serve_killed_and_started_again_loses_nothing(start_service):
    service = start_service(lease_seconds=3)
    done = service.submit(low_rank()[0])
    job, values = service.finished(done), service.completed(done)
    for everything in (False, True):
        running, queued = service.submit(noise(), lasting(1.5)), service.submit(low_rank()[0])
        service.solving(running)
        family = service.family()
        service.kill(everything=everything)
        service.start()
        assert [service.finished(id)["status"] for id in (running, queued)] == ["succeeded"] * 2
        assert not any(map(alive, family))
    assert service.job(done) == job
    assert (service.completed(done) == values).all()
