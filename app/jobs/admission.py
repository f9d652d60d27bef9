"""Accepting a job: every check first, then one commit, then the broker."""

import hashlib
import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import sqlalchemy as sa

from app.config import Config
from app.formats import LabelledTensor, blocks
from app.jobs import census, webhooks
from app.jobs.broker import Broker, lane_for
from app.jobs.records import JOB_COLUMNS, Job, Submission, job_from
from app.store import bundles
from app.store.database import NOW, Database, lock
from app.store.errors import InvalidError, ServiceError, TooBigError, TooManyError
from app.store.models import jobs, tensors
from app.store.queries import digest, new_id, not_found, owned
from app.store.tensors import Tensor, Tensors
from solvers import estimate_memory
from solvers.errors import InputError
from solvers.settings import Settings

log = logging.getLogger("tensorfill.jobs")


class Admission:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker, self._config = database, broker, config
        self._tensors = Tensors(database, config)

    def submit(self, owner: str, submission: Submission, key: str | None) -> tuple[Job, bool]:
        if key is None:
            return self._create(owner, submission, {}), True
        identity = {"idempotency_key": digest(key), "fingerprint": _fingerprint(submission)}
        if earlier := self._earlier(owner, **identity):
            return earlier, False
        try:
            return self._create(owner, submission, identity), True
        except (sa.exc.IntegrityError, ServiceError):
            # The loser of a race trips on the key, or on a limit that the winner just reached.
            if earlier := self._earlier(owner, **identity):
                return earlier, False
            raise

    def _earlier(self, owner: str, idempotency_key: str, fingerprint: str) -> Job | None:
        query = sa.select(*JOB_COLUMNS, jobs.c.fingerprint)
        row = self._database.row(query.filter_by(owner=owner, idempotency_key=idempotency_key))
        if row and row.fingerprint != fingerprint:
            raise InvalidError(
                "idempotency_key_reused",
                f"This Idempotency-Key made job {row.id} from a different request. "
                "Repeat that request exactly, or use a new key.",
            )
        return job_from(row) if row else None

    def _create(self, owner: str, submission: Submission, identity: dict[str, str]) -> Job:
        given, settings = submission.tensor, submission.settings
        tensor = self._tensors.outline(owner, given) if isinstance(given, str) else given
        self._check_solvable(tensor, settings)
        cells = math.prod(tensor.shape)
        lane = lane_for(cells, self._config)
        # A result holds the fitted values and, with a hold-out, two bounds.
        result_bytes = 8 * cells * (3 if settings.method == "auto" or settings.holdout else 1)
        values: dict[str, Any] = {
            "id": new_id(),
            "owner": owner,
            "status": "queued",
            "lane": lane,
            "attempts": 0,
            "reserved_bytes": result_bytes,
            "settings": settings.model_dump(mode="json"),
            "metadata": submission.metadata,
            **identity,
            **webhooks.columns(submission.webhook, self._config),
        }
        with self._transaction(owner, submission) as (connection, tensor_id):
            bundles.check_room(connection, self._config, owner, result_bytes)
            statement = jobs.insert().values(created_at=NOW, published_at=NOW)
            row = connection.execute(
                statement.returning(*JOB_COLUMNS), {**values, "tensor_id": tensor_id}
            ).one()
        self._broker.publish(row.id, lane)
        log.info("job accepted", extra={"job_id": row.id, "owner": owner, "cells": cells})
        return job_from(row)

    @contextmanager
    def _transaction(
        self, owner: str, submission: Submission
    ) -> Iterator[tuple[sa.Connection, str]]:
        """A transaction in which the owner may queue a job and the tensor, of this id, exists."""
        tensor = submission.tensor
        with ExitStack() as stack:
            if not isinstance(tensor, str):
                stage = self._tensors.stage(owner, tensor, submission.tensor_name)
                staged = stack.enter_context(stage)
            connection = stack.enter_context(self._database.transaction())
            self._check_queue(connection, owner)
            if isinstance(tensor, str):
                used = tensors.update().where(owned(tensors, owner, tensor)).values(used_at=NOW)
                if not connection.execute(used).rowcount:
                    raise not_found("tensor")
                yield connection, tensor
            else:
                yield connection, staged.insert(connection, inline=True).id

    def _check_solvable(self, tensor: Tensor | LabelledTensor, settings: Settings) -> None:
        try:
            resolved = settings.resolve(tensor.shape, [dim.name for dim in tensor.dims])
        except InputError as error:
            raise InvalidError("invalid_settings", str(error)) from None
        needed = estimate_memory(tensor.shape, tensor.observed, resolved)
        limit = self._config.max_job_memory_bytes or census.worker_memory(self._database)
        if limit is not None and needed > limit:
            raise TooBigError(
                "job_memory_limit",
                f"A tensor of {math.prod(tensor.shape):,} cells needs about {needed / 1e6:,.0f} MB "
                f"with method '{settings.method}', and a job may use {limit / 1e6:,.0f} MB. Send a "
                "smaller tensor, or have the operator give the workers more memory and raise "
                "TENSORFILL_MAX_JOB_MEMORY_BYTES.",
            )

    def _check_queue(self, connection: sa.Connection, owner: str) -> None:
        lock(connection, f"owner {owner}")
        count = sa.select(sa.func.count()).where(jobs.c.owner == owner, jobs.c.status == "queued")
        queued = connection.scalar(count) or 0
        if queued >= self._config.max_queued_jobs:
            raise TooManyError(
                "queued_jobs_limit",
                f"You have {queued:,} queued jobs, and the limit is "
                f"{self._config.max_queued_jobs:,}. Wait for some or cancel them, or have the "
                "operator raise TENSORFILL_MAX_QUEUED_JOBS.",
            )


def _fingerprint(submission: Submission) -> str:
    """The same for requests that mean the same, also after a release adds a setting."""
    tensor, webhook = submission.tensor, submission.webhook
    request = [
        tensor if isinstance(tensor, str) else [list(map(int, tensor.shape)), *tensor.dims],
        submission.settings.model_dump(mode="json", exclude_defaults=True),
        submission.metadata,
        webhook and [webhook.url, webhook.secret and webhook.secret.get_secret_value()],
    ]
    text = json.dumps(request, sort_keys=True, default=lambda dim: [dim.name, dim.labels])
    fingerprint = hashlib.sha256(text.encode())
    if not isinstance(tensor, str):
        for block in blocks(tensor.cells):
            fingerprint.update(block.tobytes())
    return fingerprint.hexdigest()
