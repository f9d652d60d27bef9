"""What became of every job, by witnesses that the service does not control.

They are the client's own records, the webhook receiver, the true values of the gaps, and a
trigger that makes PostgreSQL note every change of a job's status or result.
"""

import json
import math
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.jobs.records import OUTCOMES
from app.store.database import patiently
from benchmarks.soak.client import Client
from benchmarks.soak.cluster import Cluster
from benchmarks.soak.orders import Order

_TRIGGER = """
CREATE TABLE changes (request integer, job text, was text, became text);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO changes
    VALUES ((NEW.metadata::json ->> 'order')::integer, NEW.id, OLD.status, NEW.status);
    RETURN NULL;
END $$;
CREATE TRIGGER note AFTER INSERT OR UPDATE OF status, bundle_id, result ON jobs
    FOR EACH ROW EXECUTE FUNCTION note()
"""
_OUTSTANDING = "SELECT count(*) FROM jobs WHERE finished_at IS NULL OR webhook_due_at IS NOT NULL"
_ORPHANS = """
SELECT (SELECT count(*) FROM tensors WHERE id NOT IN (SELECT tensor_id FROM jobs)) + count(*)
FROM bundles WHERE id NOT IN (
    SELECT bundle_id FROM tensors UNION SELECT bundle_id FROM jobs WHERE bundle_id IS NOT NULL)
"""


@dataclass
class Verdict:
    """The lists hold orders' numbers."""

    lost: list[int] = field(default_factory=list)
    """Accepted, but then absent, unfinished or never announced."""
    doubled: list[int] = field(default_factory=list)
    """Made into two jobs, or changed after its end."""
    wrong: list[int] = field(default_factory=list)
    """Ended in another way than it should have, or with other values."""
    orphans: int = 0
    interrupted: int = 0
    """Attempts that a fault cut short, after which the job was queued again."""
    outcomes: Counter[str] = field(default_factory=Counter)

    @property
    def clean(self) -> bool:
        return not (self.lost or self.doubled or self.wrong or self.orphans)


class Audit:
    def __init__(self, cluster: Cluster, client: Client) -> None:
        self._cluster, self._client = cluster, client
        self._database = cluster.api.backend.database
        self._database.rows(sa.text(_TRIGGER))

    def queued(self) -> int:
        return self._count("SELECT count(*) FROM jobs WHERE status = 'queued'")

    def await_outstanding(self, most: int, patience: float) -> None:
        self._drain(_OUTSTANDING, patience, most)

    def verdict(self, patience: float) -> Verdict:
        """Judge, once nothing is left to do or nothing has been done for `patience` seconds."""
        for query in (_OUTSTANDING, _ORPHANS):
            with suppress(TimeoutError):
                self._drain(query, patience)
        changes = self._database.rows(sa.text("SELECT * FROM changes"))
        made = Counter(change.request for change in changes if change.was is None)
        doubled = {change.request for change in changes if change.was in OUTCOMES}
        verdict = Verdict(
            doubled=sorted(doubled | {number for number in made if made[number] > 1}),
            orphans=self._count(_ORPHANS),
            interrupted=sum((c.was, c.became) == ("running", "queued") for c in changes),
        )
        events = (json.loads(delivery.body) for delivery in self._cluster.receiver.deliveries)
        announced = {(event["data"]["id"], event["data"]["status"]) for event in events}
        listed = self._client.jobs()
        for order in self._client.orders:
            job = listed.get(order.job_id)
            verdict.outcomes[job["status"] if job else "deleted"] += 1
            if order.fate != "deleted" and not (job and (job["id"], job["status"]) in announced):
                verdict.lost.append(order.number)
            elif job and not self._is_right(order, job):
                verdict.wrong.append(order.number)
        return verdict

    def _is_right(self, order: Order, job: dict[str, Any]) -> bool:
        if job["status"] == "failed":
            # Three faults may also happen to strike one sound job.
            codes = ["worker_lost", *(["out_of_memory"] if order.fate == "failed" else [])]
            spent = job["attempts"] == self._cluster.api.config.max_attempts
            return order.fate in ("failed", "succeeded") and spent and job["error"]["code"] in codes
        if job["status"] != "succeeded" or order.fate != "succeeded":
            return bool(job["status"] == order.fate)
        problem = order.problem()
        values = self._client.answer(order, problem)
        return (
            values is not None
            and values.shape == problem.truth.shape
            and problem.is_solved_by(values)
        )

    def _drain(self, query: str, patience: float, most: int = 0) -> None:
        """Wait until the count is down to `most`, as long as it keeps falling."""
        least, fell_at = math.inf, 0.0
        while (left := self._count(query)) > most:
            if left < least:
                least, fell_at = left, time.monotonic()
            if time.monotonic() - fell_at > patience:
                raise TimeoutError(f"{left} left for {patience} s: {query}")
            time.sleep(0.2)

    def _count(self, query: str) -> int:
        return int(patiently(lambda: self._database.scalar(sa.text(query)), 60))
