"""The client on a network that loses replies, and under Ctrl-C."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest

import tensorfill
from tests.package.samples import QUICK
from tests.support.problems import ENDLESS, low_rank, noise
from tests.support.system import free_port

DATA, TRUTH = low_rank()


@contextmanager
def unreliable(service, faults):
    """A proxy. `faults` has, by the end of a request's line, what befalls its first attempts."""
    replies = []

    class Proxy(BaseHTTPRequestHandler):
        def body(self):
            if "Transfer-Encoding" not in self.headers:
                return self.rfile.read(int(self.headers.get("Content-Length", 0)))
            chunks = []
            while not chunks or chunks[-1]:
                chunks.append(self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2])
            return b"".join(chunks)

        def relay(self):
            line, body = f"{self.command} {self.path.partition('?')[0]}", self.body()
            planned = next((own for end, own in faults.items() if line.endswith(end)), [])
            fault = planned.pop(0) if planned else None
            if fault == "busy":
                return self.send_error(503)
            kept = {
                k: v for k, v in self.headers.items() if k in ("Idempotency-Key", "Content-Type")
            }
            reply = service.client.request(self.command, self.path, content=body, headers=kept)
            replies.append((line, reply))
            if fault != "lost":
                self.send_response(reply.status_code)
                self.send_header("Content-Type", reply.headers.get("Content-Type", ""))
                self.send_header("Content-Length", str(len(reply.content)))
                self.end_headers()
                self.wfile.write(reply.content[: 200 if fault == "cut" else None])
            return None

        do_GET = do_POST = do_DELETE = relay

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", replies
        finally:
            server.shutdown()


def test_lost_replies_make_no_second_job_and_fill_leaves_nothing(service):
    faults = {
        "GET /v1/tensors": ["busy"],
        "POST /v1/tensors": ["lost"],
        "POST /v1/jobs": ["busy", "lost"],
        "/events": ["cut"],
        "/completed": ["cut"],
    }
    with unreliable(service, faults) as (url, replies):
        filled = tensorfill.Client(url).fill(DATA, **QUICK)
    assert np.allclose(filled, TRUTH, atol=1e-2)
    assert not faults["POST /v1/jobs"] and not faults["/completed"]
    made = {f"{line[5:]}/{reply.json()['id']}" for line, reply in replies if line[:4] == "POST"}
    assert sum("jobs" in path for path in made) == 1
    assert {service.client.get(path).status_code for path in made} == {404}


def test_ctrl_c_cancels_the_job(service, monkeypatch):
    def interrupt(_progress):
        raise KeyboardInterrupt

    jobs, send = [], httpx.Client.send

    def record(client, request, **options):
        jobs.extend(request.url.path.split("/")[3:4] * request.url.path.endswith("/events"))
        return send(client, request, **options)

    monkeypatch.setattr(httpx.Client, "send", record)
    client = tensorfill.Client(service.url)
    with pytest.raises(KeyboardInterrupt):
        client.fill(noise(), progress=interrupt, **ENDLESS)
    assert service.job(jobs[0])["status"] == "cancelled"
    client.delete(jobs[0])


def test_progress_is_shown_on_request_and_erased(service, capsys):
    tensorfill.Client(service.url).fill(DATA, progress=True, **QUICK)
    shown = capsys.readouterr().err
    assert "uploading" in shown and not shown.split("\r")[-2].strip()


def test_errors_carry_the_services_code_and_detail(service):
    client = tensorfill.Client(service.url)
    with pytest.raises(tensorfill.ServiceError) as absent:
        client.model("0" * 32)
    problem = service.client.get(f"/v1/jobs/{'0' * 32}").json()
    assert (absent.value.code, absent.value.detail) == (problem["code"], problem["detail"])
    assert absent.value.status == 404
    with pytest.raises(tensorfill.ServiceError, match="tensorfill serve") as away:
        tensorfill.Client(f"127.0.0.1:{free_port()}").fill(DATA)
    assert away.value.code == "unreachable"
