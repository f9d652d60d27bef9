"""The Docker files, as far as they can be tried without a Docker engine."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from app.cli.serve import READY
from tests.support.system import ROOT, Process, eventually, free_port

TOOLS = Path(sys.executable).parent
DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.fixture
def services():
    """The compose file's services, with every variable at its default."""
    text = re.sub(r"\$\{\w+:-(\w*)\}", r"\1", (ROOT / "docker-compose.yml").read_text())
    return yaml.safe_load(text)["services"]


def test_the_dockerfile_passes_hadolint_and_copies_what_exists():
    subprocess.run([TOOLS / "hadolint", ROOT / "Dockerfile"], check=True)
    let_through = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = " ".join(re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE, re.MULTILINE)).split()
    assert copied == let_through
    assert [name for name in copied if not (ROOT / name).exists()] == []
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.MULTILINE)


def test_the_compose_file_fits_the_schema_and_opens_only_loopback(services):
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([TOOLS / "check-jsonschema", *schema, ROOT / "docker-compose.yml"], check=True)
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:8000:8000"]
    for service in services.values():
        assert all(
            need["condition"] == "service_healthy" and name in services
            for name, need in service.get("depends_on", {}).items()
        )


@pytest.mark.faults
def test_the_compose_files_commands_and_environment_run_a_job(services, site, postgres):
    account = services["postgres"]["environment"]
    postgres.execute("CREATE USER {POSTGRES_USER} PASSWORD '{POSTGRES_PASSWORD}'".format(**account))
    postgres.execute("CREATE DATABASE {POSTGRES_DB} OWNER {POSTGRES_USER}".format(**account))
    broker, port = site.broker(password=services["redis"]["command"][-1]), str(free_port())

    def local(text):
        text = str(text).replace("postgres:5432", f"127.0.0.1:{postgres.port}")
        return text.replace("redis:6379", f"127.0.0.1:{broker.port}").replace("8000", port)

    def container(name, command=None):
        environment = {name: local(value) for name, value in services[name]["environment"].items()}
        environment["PATH"] = f"{TOOLS}:{os.environ['PATH']}"
        words = map(local, command or services[name]["command"])
        process = Process(list(words), site.folder() / "log", environment)
        site.callback(process.stop)
        process.launch()
        return process

    health_check = json.loads(re.search(r"HEALTHCHECK.*\n\s*CMD (.*)", DOCKERFILE)[1])
    assert container("api", health_check).wait() == 1
    api, workers = container("api"), [container("worker"), container("worker")]
    eventually(lambda: READY in api.log.read_text())
    assert container("api", health_check).wait() == 0

    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as client:
        eventually(lambda: client.get("/readyz").json().get("workers") == 2)
        body = {"tensor": {"data": [[1, 2], [2, None]]}, "settings": {"method": "constraint"}}
        job = client.post("/v1/jobs", json=body, headers={"Prefer": "wait=100"}).json()
        assert job["status"] == "succeeded"
        assert client.get("/v1/jobs", headers={"Host": "other.test"}).status_code == 403

        keys = container("api", ["tensorfill", "keys", "create"])
        assert keys.wait() == 0
        key = {"Authorization": f"Bearer {keys.log.read_text().split()[-1]}"}
        assert client.get("/v1/jobs").status_code == 401
        assert client.get("/v1/jobs", headers=key).json()["items"] == [job]
    assert [process.stop() for process in (*workers, api)] == [0, 0, 0]
    assert list(api.log.parent.iterdir()) == [api.log], "nothing is kept in the container"


@pytest.mark.faults
def test_the_dask_profiles_commands_form_a_cluster(services, site):
    from distributed import Client

    port = str(free_port())

    def launch(words, *more):
        text = json.dumps(words).replace("8786", port)
        words = json.loads(re.sub(r"0\.0\.0\.0|dask-scheduler", "127.0.0.1", text))
        process = Process([str(TOOLS / words[0]), *words[1:], *more], site.folder() / "log")
        site.callback(process.stop)
        process.launch()
        return process

    scheduler = services["dask-scheduler"]
    launch(scheduler["command"], "--dashboard-address", "127.0.0.1:0")
    eventually(lambda: launch(scheduler["healthcheck"]["test"][1:]).wait() == 0)
    launch(services["dask-worker"]["command"], "--dashboard-address", "127.0.0.1:0")
    with Client(f"tcp://127.0.0.1:{port}", timeout=90) as client:
        assert client.submit(sum, [1, 2]).result(90) == 3
