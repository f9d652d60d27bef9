"""Redis wakes the workers through Celery's queue, and whoever waits on a job through a channel.

A message names no job: the worker that it wakes takes the one whose turn it is, from the database.
Nothing here may block a request or be relied on. The sweep wakes workers when messages were lost,
and whoever waits also polls.
"""

import logging
import queue
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import redis
from kombu.connection import Connection
from kombu.messaging import Producer
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.config import Config
from app.redis_address import RedisAddress
from app.store.queries import new_id

log = logging.getLogger("tensorfill.broker")

QUEUE = "tensorfill.jobs"
TASK = "tensorfill.take_job"
MOST_MESSAGES = 32
"""More would add nothing, since a slot that ends a job wakes the next."""
TRANSPORT_OPTIONS = {"socket_timeout": 2, "socket_connect_timeout": 2, "priority_steps": [0]}

_CHANGES = "tensorfill.changes"


class Broker:
    """Without a URL, as for the commands that need only the database, it drops what it is given."""

    def __init__(self, config: Config) -> None:
        self._url = config.broker_url.get_secret_value() if config.broker_url else ""
        self._outbox: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._sender: threading.Thread | None = None
        self._lock, self._publishing = threading.Lock(), threading.Lock()
        self._closed = threading.Event()

    def wake(self) -> None:
        """Have a worker look for a job, after one was committed."""
        self._post(self.wake_now)

    def wake_now(self) -> None:
        """As `wake`, but it returns only once the broker has the message, and raises otherwise."""
        if self.length() >= MOST_MESSAGES:
            return
        # Celery's protocol 2, without Celery, which would obey the environment's CELERY_BROKER_URL.
        with self._publishing:
            self._producer.publish(
                [[], {}, {}], routing_key=QUEUE, headers={"task": TASK, "id": new_id()}
            )

    def announce(self, job_id: str) -> None:
        """Tell the listeners, in every process, that a job has changed."""
        self._post(lambda: self._redis.publish(_CHANGES, job_id))

    def listen(self, changed: Callable[[str | None], object]) -> None:
        """Call `changed`, from a new thread, with each job's id, or None if some were missed."""
        if self._url:
            threading.Thread(target=self._listen, args=[changed], daemon=True).start()

    def reachable(self) -> bool:
        try:
            return bool(self._url and self._redis.ping())
        except redis.RedisError:
            return False

    def refusal(self) -> str | None:
        """Why the broker cannot be used, if it is something that waiting will not mend."""
        try:
            self._redis.ping()
        except redis.RedisError as error:
            refused = isinstance(error, redis.AuthenticationError | redis.ResponseError)
            if refused or isinstance(error.__context__, ssl.SSLCertVerificationError):
                return str(error)
        return None

    def length(self) -> int:
        return int(self._redis.llen(QUEUE))

    def close(self) -> None:
        """Give what is posted a moment to leave."""
        self._closed.set()
        self._outbox.put(None)
        if self._sender:
            self._sender.join(timeout=1)

    @cached_property
    def address(self) -> RedisAddress:
        return RedisAddress.parse(self._url)

    @cached_property
    def _producer(self) -> Any:
        connection: Any = Connection(  # type: ignore[no-untyped-call]
            self.address.for_kombu(),
            ssl=self.address.tls,
            transport_options={**TRANSPORT_OPTIONS, "max_retries": 0},
        )
        # Left to connect by itself, kombu would sleep for 2 s and try again.
        connection.ensure_connection(max_retries=0)
        return Producer(connection.channel())  # type: ignore[no-untyped-call]

    @cached_property
    def _redis(self) -> Any:
        return redis.Redis(
            **self.address.for_redis(),
            retry=Retry(NoBackoff(), 0),
            socket_timeout=2,
            socket_connect_timeout=2,
        )

    def _post(self, send: Callable[[], object]) -> None:
        if not self._url:
            return
        self._outbox.put(send)
        with self._lock:
            if self._sender is None:
                self._sender = threading.Thread(target=self._send, daemon=True)
                self._sender.start()

    def _send(self) -> None:
        while send := self._outbox.get():
            try:
                send()
            except Exception as error:  # kombu lets errors of several libraries through.
                log.warning("the broker is unavailable", extra={"reason": str(error)})
                # Each of the rest would wait out a timeout of its own.
                with suppress(queue.Empty):
                    while self._outbox.get_nowait():
                        pass
                    return

    def _listen(self, changed: Callable[[str | None], object]) -> None:
        while not self._closed.is_set():
            with suppress(redis.RedisError, OSError), self._redis.pubsub() as channel:
                channel.subscribe(_CHANGES)
                while not self._closed.is_set():
                    if message := channel.get_message(timeout=1):
                        changed(message["data"].decode() if message["type"] == "message" else None)
            self._closed.wait(0.5)
