"""Redis carries job ids: to the workers through Celery's queues, and to whoever waits on a job.

Nothing here may block a request or be relied on. The sweep publishes again what was lost, and
whoever waits also polls.
"""

import json
import logging
import queue
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, Literal, get_args

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.config import Config

log = logging.getLogger("tensorfill.broker")

Lane = Literal["small", "medium", "large"]
LANES: tuple[Lane, ...] = get_args(Lane)
TASK = "tensorfill.solve"

_CHANGES = "tensorfill.changes"
_TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}
_PAGE = 1000


def lane_for(cells: int, config: Config) -> Lane:
    """Workers take from the lanes in turn, so a job queues only behind those of its own size."""
    if cells >= config.large_job_cells:
        return "large"
    return "medium" if 10 * cells >= config.large_job_cells else "small"


def queue_name(lane: str) -> str:
    return f"tensorfill.{lane}"


def celery_settings(url: str, **transport: object) -> dict[str, Any]:
    """What the publishers' and the workers' Celery apps share."""
    verify = url.startswith("rediss://") and "ssl_" not in url  # kombu's default checks nothing.
    return {
        "broker_url": url,
        "broker_use_ssl": {"ssl_cert_reqs": ssl.CERT_REQUIRED} if verify else None,
        "broker_transport_options": {**_TIMEOUTS, "priority_steps": [0], **transport},
        "task_publish_retry": False,
        "task_ignore_result": True,
    }


class Broker:
    """Without a URL, as for the commands that need only the database, it drops what it is given."""

    def __init__(self, config: Config) -> None:
        self._url = config.broker_url.get_secret_value() if config.broker_url else ""
        self._outbox: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._watchers: dict[str, list[Callable[[], object]]] = {}
        self._threads: dict[str, threading.Thread] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def publish(self, job_id: str, lane: str) -> None:
        """Offer a committed job to the workers."""
        self._post(partial(self.publish_now, job_id, lane))

    def announce(self, job_id: str) -> None:
        """Tell the watchers of a job, in every process, that it has changed."""
        self._post(lambda: self._redis.publish(_CHANGES, job_id))

    @contextmanager
    def watch(self, job_id: str, wake: Callable[[], object]) -> Iterator[None]:
        """Call `wake`, from another thread, whenever the job may have changed."""
        with self._lock:
            self._watchers.setdefault(job_id, []).append(wake)
        self._start(self._listen)
        try:
            yield
        finally:
            with self._lock:
                self._watchers[job_id].remove(wake)
                if not self._watchers[job_id]:
                    del self._watchers[job_id]

    def reachable(self) -> bool:
        try:
            return bool(self._url and self._redis.ping())
        except redis.RedisError:
            return False

    def length(self, lane: str) -> int:
        return int(self._redis.llen(queue_name(lane)))

    def waiting(self, lane: str) -> set[str]:
        """The jobs in a lane. Messages enter at the head, so paging from there skips none."""
        found: set[str] = set()
        start = 0
        while page := self._redis.lrange(queue_name(lane), start, start + _PAGE - 1):
            found.update(json.loads(message)["headers"].get("job") for message in page)
            start += _PAGE
        return found

    def publish_now(self, job_id: str, lane: str) -> None:
        """As `publish`, but it returns only once the broker has the job, and raises otherwise."""
        self._celery.send_task(TASK, [job_id], queue=queue_name(lane), headers={"job": job_id})

    def close(self) -> None:
        """Give what is posted a moment to leave."""
        self._closed.set()
        self._outbox.put(None)
        if sender := self._threads.get("_send"):
            sender.join(timeout=1)

    @cached_property
    def _celery(self) -> Celery:
        app = Celery(set_as_current=False)
        app.conf.update(celery_settings(self._url, max_retries=0))
        return app

    @cached_property
    def _redis(self) -> Any:
        url = self._url.replace("redis+socket://", "unix://").replace("virtual_host=", "db=")
        return redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_TIMEOUTS)

    def _post(self, send: Callable[[], object]) -> None:
        if self._url:
            self._outbox.put(send)
            self._start(self._send)

    def _start(self, loop: Callable[[], None]) -> None:
        with self._lock:
            if self._url and loop.__name__ not in self._threads:
                self._threads[loop.__name__] = threading.Thread(target=loop, daemon=True)
                self._threads[loop.__name__].start()

    def _send(self) -> None:
        while send := self._outbox.get():
            try:
                send()
            except Exception as error:  # kombu lets errors of several libraries through.
                log.warning("the broker is unavailable", extra={"reason": str(error)})
                # Sent late, these would double what the sweep publishes.
                with suppress(queue.Empty):
                    while self._outbox.get_nowait():
                        pass
                    return

    def _listen(self) -> None:
        while not self._closed.is_set():
            with suppress(redis.RedisError, OSError), self._redis.pubsub() as channel:
                channel.subscribe(_CHANGES)
                while not self._closed.is_set():
                    if message := channel.get_message(timeout=1):
                        self._wake(message)
            self._closed.wait(0.5)

    def _wake(self, message: dict[str, Any]) -> None:
        with self._lock:
            # On subscribing, wake everyone: whatever was announced before it was missed.
            changed = [message["data"].decode()] if message["type"] == "message" else self._watchers
            for job_id in changed:
                for wake in self._watchers.get(job_id, ()):
                    with suppress(RuntimeError):  # Its event loop has closed.
                        wake()
