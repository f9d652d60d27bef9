"""Delivers webhooks, signed by the Standard Webhooks scheme and retried from the database.

A job's webhook falls due in the transaction that ends the job, so none is lost. It is delivered at
least once, always with the same `webhook-id`.
"""

import asyncio
import base64
import hmac
import json
import logging
import ssl
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx
import sqlalchemy as sa

from app.config import Config
from app.jobs.records import JOB_COLUMNS, job_from
from app.jobs.webhooks import allowed_url, key_for
from app.store.database import NOW, Database, Row
from app.store.errors import InvalidError, ServiceError
from app.store.models import jobs

log = logging.getLogger("tensorfill.webhooks")

TIMEOUT_SECONDS = 10
_AT_ONCE = 160
_AT_ONCE_AN_OWNER = 32
_POLL_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 6 * 3600


def _signed(row: Row, key: bytes) -> tuple[dict[str, str], bytes]:
    job = json.loads(job_from(row).model_dump_json(exclude={"webhook"}))
    event = {"type": f"job.{job['status']}", "timestamp": job["finished_at"], "data": job}
    body = json.dumps(event).encode()
    message_id, sent_at = f"msg_{row.id}", str(int(time.time()))
    signature = hmac.digest(key, f"{message_id}.{sent_at}.".encode() + body, "sha256")
    headers = {
        "content-type": "application/json",
        "user-agent": "tensorfill",
        "webhook-id": message_id,
        "webhook-timestamp": sent_at,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    return headers, body


class Courier:
    """Delivers the webhooks that are due. Several may run at once."""

    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config = database, config

    def run(self, stop: threading.Event) -> None:
        asyncio.run(self._run(stop))

    async def _run(self, stop: threading.Event) -> None:
        sending: dict[asyncio.Task[None], str] = {}
        # Neither a proxy from the environment nor a redirect may lead past the allowed hosts.
        async with httpx.AsyncClient(
            verify=ssl.create_default_context(),
            trust_env=False,
            follow_redirects=False,
            timeout=None,
            limits=httpx.Limits(max_connections=_AT_ONCE, max_keepalive_connections=20),
        ) as client:
            while not stop.is_set():
                with suppress(ServiceError):
                    for row in self._take(Counter(sending.values())):
                        task = asyncio.create_task(self._deliver(client, row))
                        sending[task] = row.owner
                        task.add_done_callback(sending.pop)
                await asyncio.sleep(_POLL_SECONDS)

    def _take(self, sending: Counter[str]) -> Sequence[Row]:
        """Postpone due webhooks while they are sent, so that they fall due again if we die."""
        ids = self._in_turn(sending)
        if not ids:
            return []
        return self._database.rows(
            jobs.update()
            .where(jobs.c.id.in_(ids), jobs.c.webhook_due_at <= NOW)
            .values(webhook_due_at=NOW + 2 * TIMEOUT_SECONDS)
            .values(webhook_attempts=jobs.c.webhook_attempts + 1)
            .returning(*JOB_COLUMNS, jobs.c.webhook_secret, jobs.c.owner)
        )

    def _in_turn(self, sending: Counter[str]) -> list[str]:
        """Due webhooks for the free places, those of the owner with the fewest under way first."""
        place = sa.func.row_number().over(partition_by=jobs.c.owner, order_by=jobs.c.webhook_due_at)
        full = [owner for owner, count in sending.items() if count >= _AT_ONCE_AN_OWNER]
        due = (
            sa.select(jobs.c.id, jobs.c.owner, place.label("place"))
            .where(jobs.c.webhook_due_at <= NOW, jobs.c.owner.not_in(full))
            .subquery()
        )
        rows = self._database.rows(sa.select(due).where(due.c.place <= _AT_ONCE_AN_OWNER))
        ranked = sorted((sending[row.owner] + row.place, row.id) for row in rows)
        ids = [job_id for place, job_id in ranked if place <= _AT_ONCE_AN_OWNER]
        return ids[: _AT_ONCE - sending.total()]

    async def _deliver(self, client: httpx.AsyncClient, row: Row) -> None:
        error = await self._post(client, row)
        attempts = row.webhook_attempts
        values: dict[str, Any]
        if error and attempts < self._config.webhook_attempts:
            wait = self._config.webhook_backoff_seconds * 3 ** min(attempts - 1, 30)
            status, values = "pending", {"webhook_due_at": NOW + min(wait, _LONGEST_WAIT_SECONDS)}
        else:
            status = "failed" if error else "delivered"
            values = {"webhook_due_at": None, "webhook_secret": None}
        log.info(
            f"webhook {status}", extra={"job_id": row.id, "attempt": attempts, "reason": error}
        )
        ours = jobs.update().filter_by(id=row.id, webhook_attempts=attempts)
        with suppress(ServiceError):
            self._database.rows(ours.values(webhook_status=status, webhook_error=error, **values))

    async def _post(self, client: httpx.AsyncClient, row: Row) -> str | None:
        """Why the delivery failed, if it did."""
        try:
            url = allowed_url(row.webhook_url, self._config)  # The list may have changed.
            headers, body = _signed(row, key_for(row.webhook_secret, self._config))
            request = httpx.Request("POST", url, headers=headers, content=body)
            async with asyncio.timeout(TIMEOUT_SECONDS):
                response = await client.send(request, stream=True)
                await response.aclose()
        except InvalidError as error:
            return str(error)
        except TimeoutError:
            return f"The receiver did not answer within {TIMEOUT_SECONDS} s."
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            return f"The receiver could not be reached ({type(error).__name__})."
        return None if response.is_success else f"The receiver answered {response.status_code}."
