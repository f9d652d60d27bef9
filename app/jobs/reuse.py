"""Whether one job's model can fill another tensor, judged before any work is queued."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from app.formats import axes_of
from app.jobs.records import JOB_COLUMNS, Job, job_from
from app.store.answers import is_sparse
from app.store.bundles import Bundle
from app.store.database import Database
from app.store.errors import ConflictError, InvalidError, NotFoundError
from app.store.models import jobs
from app.store.queries import owned
from app.store.tensors import Tensor
from solvers import Axis, InputError, Settings
from solvers.route import Route
from solvers.stored.alignment import align


@dataclass(frozen=True)
class KeptModel:
    job: Job
    bundle: Bundle

    @classmethod
    def of(cls, database: Database, owner: str, job_id: str) -> "KeptModel":
        row = database.row(sa.select(*JOB_COLUMNS).where(owned(jobs, owner, job_id)))
        if row is None:
            raise _no_such_job()
        job = job_from(row)
        require_model(job)
        return cls(job, Bundle(database, row.bundle_id))

    @property
    def size(self) -> int:
        return self.job.model_bytes or 0

    @property
    def sparse(self) -> bool:
        return is_sparse(self.bundle)

    @property
    def route(self) -> Route:
        if self.growing_modes:
            return "log"
        return "sparse" if self.sparse else "dense"

    @property
    def growing_modes(self) -> list[int]:
        """For a log, the modes of its times and members, which may both have new slices."""
        modes = self.job.result.choices.get("own_clocks") if self.job.result else None
        return [mode for mode in modes if isinstance(mode, int)] if isinstance(modes, list) else []

    def settings_for(self, given: Settings) -> Settings:
        """The model's own. Any other would have no effect, and the user must not think it had."""
        own = self.job.settings
        differing = [
            f"'{Settings.model_fields[name].alias or name}'"
            for name in sorted(given.model_fields_set)
            if getattr(given, name) != getattr(own, name)
        ]
        if differing:
            raise InvalidError(
                "invalid_settings",
                f"A model is applied with the settings of its own job, so {', '.join(differing)} "
                "cannot be changed. Leave the settings out, or leave out 'model' to fit again.",
            )
        return own

    def hold(self, connection: sa.Connection) -> None:
        """Lock the model's job, so that whoever deletes it sees the job that is being added."""
        query = sa.select(jobs.c.id).where(jobs.c.id == self.job.id).with_for_update(read=True)
        if connection.scalar(query) is None:
            raise _no_such_job()


def require_model(job: Job) -> None:
    if job.model_bytes is not None:
        return
    code, advice = "no_model", "Run a job with method 'auto' on its tensor, and use that one's."
    if job.settings.method != "auto":
        why = f"method '{job.settings.method}' makes none"
    elif job.model:
        why, advice = "it only applies one", f"Use the model of job {job.model}."
    elif not job.finished:
        code, why = "job_unfinished", f"it is still {job.status}"
        advice = "Wait for it: GET it with 'Prefer: wait=60'."
    elif job.result is None:
        code, why = f"job_{job.status}", "it failed" if job.error else "it was cancelled"
    elif any(warning.code == "model_not_kept" for warning in job.result.warnings):
        why = "there was no room to store it"
    else:
        why = "it ran on a release that kept none"
    raise ConflictError(code, f"Job {job.id} has no model, since {why}. {advice}")


def check_labels(
    model: KeptModel, fitted: Tensor, shape: Sequence[int], axes: Sequence[Axis]
) -> None:
    try:
        align(axes_of(fitted.dims, fitted.reading), fitted.shape, axes, shape, model.growing_modes)
    except InputError as error:
        raise InvalidError("model_mismatch", f"The data do not match the model: {error}.") from None


def _no_such_job() -> NotFoundError:
    return NotFoundError(
        "job_not_found",
        "'model' names no job; it may have been deleted. GET /v1/jobs lists yours.",
    )
