"""A client that a public generator makes from the OpenAPI document runs a whole job."""

import io
import json
import subprocess
import sys
from importlib import import_module

import numpy as np

from tests.api.calls import QUICK, TINY, npy


def test_a_generated_client_runs_a_job(service, tmp_path, monkeypatch):
    (tmp_path / "openapi.json").write_bytes(service.client.get("/openapi.json").content)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--meta", "none"]
    command += ["--path", "openapi.json", "--config", "config.json", "--output-path", "generated"]
    run = subprocess.run(
        [*command, "--fail-on-warning"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    monkeypatch.syspath_prepend(tmp_path)
    models, File = import_module("generated.models"), import_module("generated.types").File
    client = import_module("generated").Client(service.url, httpx_args={"trust_env": False})

    def call(route, *path, **options):
        return import_module(f"generated.api.{route}").sync(*path, client=client, **options)

    with client:
        data = np.array(TINY["data"], float)
        tensor = call("tensors.upload_tensor", body=File(io.BytesIO(npy(data))))
        request = models.JobRequest(tensor_id=tensor.id, settings=models.Settings.from_dict(QUICK))
        job = call("jobs.create_job", body=request, idempotency_key=tensor.id)
        job = call("jobs.get_job", job.id, prefer="wait=100")
        assert job.status == "succeeded"
        filled = np.load(call("results.get_completed", job.id).payload)
        np.testing.assert_array_equal(filled, service.completed(job.id))

        def download(part, name):
            kind = getattr(models, f"Get{part.title()}Format")(name)
            return call(f"results.get_{part}", job.id, format_=kind).payload

        as_csv = service.client.get(f"/v1/jobs/{job.id}/completed?format=csv").content
        assert download("completed", "csv").read() == as_csv
        assert json.load(download("completed", "json"))["data"] == filled.tolist()
        assert "core" in np.load(download("tucker", "npz"))
        asked = models.EntriesRequest(indices=[[1, 1]])
        assert call("results.get_entries", job.id, body=asked).values == [filled[1, 1]]
        assert call("jobs.get_job", "absent").code == "job_not_found"
