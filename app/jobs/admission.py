"""Accepting a job: every check first, then one commit, then the broker."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import sqlalchemy as sa

from app.config import Config
from app.formats import LabelledTensor, axes_of
from app.jobs import fingerprints, webhooks
from app.jobs.broker import Broker
from app.jobs.records import JOB_COLUMNS, Job, Submission, job_from
from app.jobs.reuse import KeptModel, check_labels
from app.jobs.sizing import Size, Sizing
from app.jobs.turns import lane_for
from app.store import bundles
from app.store.database import NOW, Database, lock
from app.store.errors import InvalidError, ServiceError, TooManyError
from app.store.models import jobs, tensors
from app.store.queries import digest, new_id, not_found, owned
from app.store.tensors import Tensor, Tensors
from solvers import sparse
from solvers.errors import InputError
from solvers.settings import Settings

log = logging.getLogger("tensorfill.jobs")


class Admission:
    def __init__(self, database: Database, broker: Broker, config: Config) -> None:
        self._database, self._broker, self._config = database, broker, config
        self._tensors = Tensors(database, config)
        self._sizing = Sizing(database, config)

    def submit(self, owner: str, submission: Submission, key: str | None) -> tuple[Job, bool]:
        if key is None:
            return self._create(owner, submission, {}), True
        identity = {
            "idempotency_key": digest(key),
            "fingerprint": fingerprints.fingerprint(submission),
        }
        if earlier := self._earlier(owner, submission, **identity):
            return earlier, False
        try:
            return self._create(owner, submission, identity), True
        except (sa.exc.IntegrityError, ServiceError):
            # The loser of a race trips on the key, or on a limit that the winner just reached.
            if earlier := self._earlier(owner, submission, **identity):
                return earlier, False
            raise

    def _earlier(
        self, owner: str, submission: Submission, idempotency_key: str, fingerprint: str
    ) -> Job | None:
        query = sa.select(*JOB_COLUMNS, jobs.c.fingerprint)
        row = self._database.row(query.filter_by(owner=owner, idempotency_key=idempotency_key))
        if row is None:
            return None
        if row.fingerprint != fingerprint and not self._is_first_form(row.fingerprint, submission):
            raise InvalidError(
                "idempotency_key_reused",
                f"This Idempotency-Key made job {row.id} from a different request. "
                "Repeat that request exactly, or use a new key.",
            )
        return job_from(row)

    def _is_first_form(self, fingerprint: str, submission: Submission) -> bool:
        """A request may be repeated after an upgrade."""
        tensor = submission.tensor
        if isinstance(tensor, str) or math.prod(tensor.shape) > self._config.max_cells:
            return False
        return fingerprint == fingerprints.first_fingerprint(submission, tensor)

    def _create(self, owner: str, submission: Submission, identity: dict[str, str]) -> Job:
        given, settings, model = submission.tensor, submission.settings, None
        tensor = self._tensors.get(owner, given) if isinstance(given, str) else given
        if submission.model is None:
            size = self._checked_fit(tensor, settings)
        else:
            model = KeptModel.of(self._database, owner, submission.model)
            settings = model.settings_for(settings)
            size = self._checked_applying(owner, tensor, model)
        lane, result_bytes = lane_for(size.work, self._config), size.result_bytes(settings)
        values: dict[str, Any] = {
            "id": new_id(),
            "owner": owner,
            "status": "queued",
            "lane": lane,
            "attempts": 0,
            "reserved_bytes": result_bytes,
            "settings": settings.model_dump(mode="json"),
            "model": submission.model,
            "metadata": submission.metadata,
            **identity,
            **webhooks.columns(submission.webhook, self._config),
        }
        with self._transaction(owner, submission) as (connection, tensor_id):
            if model:
                model.hold(connection)
            bundles.check_room(connection, self._config, owner, result_bytes)
            statement = jobs.insert().values(created_at=NOW, published_at=NOW)
            row = connection.execute(
                statement.returning(*JOB_COLUMNS), {**values, "tensor_id": tensor_id}
            ).one()
        self._broker.wake()
        cells = math.prod(tensor.shape)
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

    def _checked_fit(self, tensor: Tensor | LabelledTensor, settings: Settings) -> Size:
        shape, axes = tensor.shape, axes_of(tensor.dims, tensor.reading)
        try:
            resolved = settings.resolve_for(shape, axes)
            size = self._sizing.of_fit(tensor, resolved, axes)
            if size.path in ("sparse", "sharded"):
                sparse.check(shape, tensor.observed, resolved, axes)
        except InputError as error:
            raise InvalidError("invalid_settings", str(error)) from None
        self._sizing.check(size, settings.method)
        return size

    def _checked_applying(
        self, owner: str, tensor: Tensor | LabelledTensor, model: KeptModel
    ) -> Size:
        fitted = self._tensors.get(owner, model.job.tensor_id)
        check_labels(model, fitted, tensor.shape, axes_of(tensor.dims, tensor.reading))
        size = self._sizing.of_applying(tensor, model.size, model.route)
        self._sizing.check(size, "auto")
        return size

    def _check_queue(self, connection: sa.Connection, owner: str) -> None:
        lock(connection, f"owner {owner}")
        count = sa.select(sa.func.count()).where(jobs.c.owner == owner, jobs.c.status == "queued")
        queued = connection.scalar(count.where(jobs.c.refit_of.is_(None))) or 0
        if queued >= self._config.max_queued_jobs:
            raise TooManyError(
                "queued_jobs_limit",
                f"You have {queued:,} queued jobs, and the limit is "
                f"{self._config.max_queued_jobs:,}. Wait for some or cancel them, or have the "
                "operator raise TENSORFILL_MAX_QUEUED_JOBS.",
            )
