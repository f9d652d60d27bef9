import threading
from contextlib import contextmanager

import pytest
import standardwebhooks

from app.config import Config
from app.jobs import Webhook, courier, webhooks
from app.store import InvalidError
from app.store.models import jobs
from tests.support.receiver import Receiver, new_secret
from tests.support.stored import OWNER, finish, submit
from tests.support.system import eventually

SECRET = new_secret()


@contextmanager
def couriers(backend, count=1):
    stop, sender = threading.Event(), courier.Courier(backend.database, backend.config)
    threads = [threading.Thread(target=sender.run, args=[stop]) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def settled(backend, job):
    eventually(lambda: backend.jobs.get(OWNER, job.id).webhook.status != "pending")
    return backend.jobs.get(OWNER, job.id).webhook


def test_a_webhook_is_signed_retried_with_back_off_and_never_redirected(open_backend):
    with Receiver(500, 307) as receiver:
        backend = open_backend(
            webhook_hosts=receiver.host, webhook_secret=new_secret(), webhook_backoff_seconds=0.3
        )
        hook = Webhook(url=f"{receiver.url}/hook", secret=SECRET)
        submit(backend, webhook=hook)
        job = finish(backend, submit(backend, webhook=hook, metadata={"run": "é"}))
        with couriers(backend, 2):
            state = settled(backend, job)

    assert (state.status, state.attempts, state.last_error) == ("delivered", 3, None)
    first, second, third = receiver.deliveries
    assert second.time - first.time >= 0.29
    assert third.time - second.time >= 0.89
    for delivery in receiver.deliveries:
        event = standardwebhooks.Webhook(SECRET).verify(delivery.body, delivery.headers)
        assert (delivery.path, delivery.headers["webhook-id"]) == ("/hook", f"msg_{job.id}")
        assert (event["type"], event["data"]["metadata"]) == ("job.succeeded", {"run": "é"})
    assert SECRET not in str(backend.database.rows(jobs.select().filter_by(id=job.id)))


def test_a_silent_receiver_is_given_up_and_holds_up_no_other(open_backend, monkeypatch):
    monkeypatch.setattr(courier, "TIMEOUT_SECONDS", 1)
    with Receiver() as receiver:
        backend = open_backend(webhook_hosts="127.0.0.1", webhook_secret=SECRET, webhook_attempts=1)
        silent, heard = (
            backend.jobs.cancel(OWNER, submit(backend, webhook=Webhook(url=receiver.url + path)).id)
            for path in ("/silent", "/")
        )
        with couriers(backend):
            assert settled(backend, heard).status == "delivered"
            state = settled(backend, silent)
    assert (state.status, state.last_error) == ("failed", "The receiver did not answer within 1 s.")
    assert abs(receiver.deliveries[1].time - receiver.deliveries[0].time) < 1
    delivery = receiver.deliveries[0]
    event = standardwebhooks.Webhook(SECRET).verify(delivery.body, delivery.headers)
    assert event["type"] == "job.cancelled"


def test_one_owners_stalled_receiver_holds_up_no_other_owner(open_backend, monkeypatch):
    monkeypatch.setattr(courier, "TIMEOUT_SECONDS", 3600)
    monkeypatch.setattr(courier, "_AT_ONCE", 5)
    monkeypatch.setattr(courier, "_AT_ONCE_AN_OWNER", 3)
    with Receiver() as receiver:
        backend = open_backend(webhook_hosts=receiver.host, webhook_secret=SECRET)

        def end(owner, path):
            job = submit(backend, owner=owner, webhook=Webhook(url=receiver.url + path))
            return backend.jobs.cancel(owner, job.id)

        for _ in range(7):
            end("ann", "/silent")
        with couriers(backend):
            eventually(lambda: len(receiver.deliveries) == 3)
            assert settled(backend, end(OWNER, "/")).status == "delivered"
        assert [delivery.path for delivery in receiver.deliveries] == [*["/silent"] * 3, "/"]


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("https://Hooks.Test/a?b=c", None),
        ("https://a.b.team.test:9/", None),
        ("http://ci.test:8080/", None),
        ("http://ci.test/", "webhook_host_refused"),
        ("https://hooks.test.other.test/", "webhook_host_refused"),
        ("https://otherteam.test/", "webhook_host_refused"),
        ("https://other.test/#.team.test", "webhook_host_refused"),
        ("https://hooks.test@other.test/", "invalid_webhook"),
        ("ftp://hooks.test/", "invalid_webhook"),
        ("https://hooks.test:99999/", "invalid_webhook"),
        ("https://hooks.test/\0", "invalid_webhook"),
        ("https://hooks.test/\ud800", "invalid_webhook"),
        ("", "invalid_webhook"),
    ],
)
def test_only_listed_hosts_pass_the_check(url, code):
    """The check alone: nothing is sent."""
    config = Config(webhook_hosts="hooks.test, *.team.test, ci.test:8080", webhook_secret=SECRET)
    try:
        webhooks.columns(Webhook.model_construct(url=url), config)
    except InvalidError as refusal:
        assert refusal.code == code
    else:
        assert code is None


@pytest.mark.parametrize("secret", [None, "whsec_c2hvcnQ=", "not base64"])
def test_a_webhook_needs_a_real_secret(secret):
    with pytest.raises(InvalidError, match="whsec_") as refusal:
        webhooks.columns(
            Webhook(url="http://a.test", secret=secret), Config(webhook_hosts="a.test")
        )
    assert str(secret) not in str(refusal.value)
