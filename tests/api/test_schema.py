"""Schemathesis finds no server error, and no reply outside the OpenAPI document."""

import json
import os
import subprocess
import sys

import pytest

from tests.api.calls import solve
from tests.support.problems import low_rank

CHECKS = (
    "not_a_server_error,"
    "status_code_conformance,content_type_conformance,response_schema_conformance"
)
EXAMPLES = os.environ.get("TENSORFILL_TEST_EXAMPLES", "8")


@pytest.mark.faults
def test_generated_requests(start_service, tmp_path):
    # PostgreSQL is the stricter database: it refuses a NUL in text, and an integer out of range.
    service = start_service("postgres")
    job = solve(service.client, low_rank()[0], holdout=0.1, loss="absolute", parafac_components=2)
    ids = {"path.job_id": job["id"], "path.tensor_id": job["tensor_id"]}
    # Real ids take the requests past the 404, and DELETE is left to find ids of its own.
    (tmp_path / "schemathesis.toml").write_text(
        "[[operations]]\n"
        'exclude-method = "DELETE"\n'
        "[operations.parameters]\n"
        + "".join(f"{json.dumps(name)} = {json.dumps(value)}\n" for name, value in ids.items())
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
    options = ["--checks", CHECKS, "--seed", "1", "--max-examples", EXAMPLES, "--no-color"]
    options += ["--phases", "examples,coverage,fuzzing", "--generation-database", "none"]
    run = subprocess.run(
        command + options, cwd=tmp_path, capture_output=True, text=True, timeout=1200
    )
    print(run.stdout, run.stderr)
    assert run.returncode == 0
    for part in ("completed", "entries", "slice", "tucker", "parafac", "holdout", "outliers"):
        assert service.events("request", route=f"/v1/jobs/{{job_id}}/{part}", status=200), part
    assert not service.events("request failed")
