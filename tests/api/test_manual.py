"""The API's manual and its OpenAPI page are true."""

import re
import shutil

import pytest

from solvers.settings import Settings
from tests.api.calls import WAIT, ok
from tests.support.commands import examples, run_examples
from tests.support.system import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text()


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_curl_examples(service, tmp_path):
    output = run_examples(examples("docs/api.md", "sh"), ["sh", "-ec"], tmp_path, service.url)
    assert "event: end" in output
    assert '"failed"' not in output
    assert len((tmp_path / "filled.csv").read_text().splitlines()) == 1 + 8 * 12 * 5


def test_the_tables_list_every_route_and_setting(client):
    paths = ok(client.get("/openapi.json"))["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert set(re.findall(r"^\| `([A-Z]+ /\S+)`", PAGE, re.MULTILINE)) == routes
    settings = PAGE.partition("### Settings")[2].partition("###")[0]
    assert [name for name in Settings().model_dump() if f"`{name}`" not in settings] == []


def test_the_openapi_page_needs_no_other_host(client):
    assets = re.findall(r'(?:src|href)="(.*?)"', client.get("/docs").text)
    assert len(assets) >= 2
    for address in assets:
        assert address.startswith("/docs/")
        assert client.get(address).status_code == 200


def test_the_openapi_examples_work(client):
    paths = ok(client.get("/openapi.json"))["paths"]

    def bodies(path):
        shown = paths[path]["post"]["requestBody"]["content"]["application/json"]["examples"]
        assert shown
        return [example["value"] for example in shown.values()]

    for tensor in bodies("/v1/tensors"):
        ok(client.post("/v1/tensors", json=tensor), 201)
    jobs = [ok(client.post("/v1/jobs", json=job, headers=WAIT), 201) for job in bodies("/v1/jobs")]
    assert {job["status"] for job in jobs} == {"succeeded"}
    for cells in bodies("/v1/jobs/{job_id}/entries"):
        assert all(ok(client.post(jobs[0]["links"]["entries"], json=cells))["filled"])
