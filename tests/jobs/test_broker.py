"""Both clients, kombu and redis-py, make the same of the broker's URL."""

from contextlib import closing
from urllib.parse import quote

import kombu.exceptions
import pytest
import redis
from pydantic import ValidationError

from app.cli.processes import scratch_folder
from app.cli.serve import broker_command
from app.config import Config
from app.jobs.broker import QUEUE, Broker
from tests.support.system import Process, eventually
from tests.support.tls import TlsProxy

PASSWORD = "ssl_;a+b@c/%41"


@pytest.fixture(scope="module")
def proxy(module_site):
    with TlsProxy(module_site.folder(), module_site.broker(password=PASSWORD).port) as proxy:
        yield proxy


def over_tls(proxy, query):
    url = f"rediss://:{quote(PASSWORD, safe='')}@127.0.0.1:{proxy.port}/3?{query}"
    return closing(Broker(Config(broker_url=url.format(proxy.certificate))))


@pytest.mark.parametrize(
    "query",
    [
        "ssl_ca_certs={}",
        "ssl_ca_certs={}&ssl_cert_reqs=CERT_REQUIRED",
        "ssl_ca_certs={}&ssl_cert_reqs=required&ssl_check_hostname=true",
        "ssl_cert_reqs=CERT_NONE",
    ],
)
def test_what_one_client_sends_the_other_finds(proxy, query):
    with over_tls(proxy, query) as broker:
        before = broker.length()
        broker.wake_now()
        assert (broker.length(), broker.refusal()) == (before + 1, None)


@pytest.mark.parametrize("query", ["", "ssl_check_hostname=false", "ssl_cert_reqs=CERT_REQUIRED"])
def test_neither_trusts_an_unknown_certificate(proxy, query, monkeypatch):
    with over_tls(proxy, query) as broker:
        assert "certificate verify failed" in broker.refusal()
        monkeypatch.setattr(broker, "length", lambda: 0)
        with pytest.raises(
            (redis.ConnectionError, kombu.exceptions.OperationalError), match="cert"
        ):
            broker.wake_now()


@pytest.mark.parametrize("option", ["db", "virtual_host"])
def test_a_socket_with_a_password_and_a_database(site, option):
    with scratch_folder("/tmp") as folder:
        options = ["--port", "0", "--unixsocket", f"{folder}/s", "--requirepass", "word"]
        server = Process(broker_command(*options), folder / "log")
        site.callback(server.stop)
        server.start()
        url = f"redis+socket://:word@{folder}/s?{option}=2"
        with closing(Broker(Config(broker_url=url))) as broker:
            eventually(broker.reachable)
            broker.wake_now()
            client = redis.Redis(unix_socket_path=f"{folder}/s", password="word", db=2)
            assert broker.length() == client.llen(QUEUE) == 1


@pytest.mark.parametrize(
    "url",
    ["redis://h/0?ssl_cert_reqs=none", "rediss://h?ssl_cert_reqs=hunter2", "rediss://h?hunter2=1"],
)
def test_an_option_that_would_not_be_obeyed_is_refused(url):
    with pytest.raises(ValidationError, match="option") as refusal:
        Config(broker_url=url)
    assert "hunter2" not in str(refusal.value)
