"""A job on a service: uploading, waiting or cancelling, and reading its result."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from solvers import Axis, Progress, Settings
from solvers.algebra import Array, Indices, NamedArrays
from solvers.components import Parafac, Tucker
from solvers.result import CellSample
from solvers.summary import Summary
from tensorfill.errors import Error, InputError, ServiceError
from tensorfill.progress import Display
from tensorfill.service import Json, Service
from tensorfill.solution import Bound, Entries, Outline

COMMAND_LINE, PYTHON = {"client": "tensorfill-cli"}, {"client": "tensorfill-python"}
"""Metadata of a job whose tensor was uploaded for it alone, and so can go with it."""

_ENTRIES_A_REQUEST = 200_000


@contextmanager
def uploaded(service: Service, file: IO[bytes], query: Json, display: Display) -> Iterator[Json]:
    """The stored tensor. It is deleted again if the block fails before a job refers to it."""
    with display.bar.showing("uploading"):
        tensor = service.upload(file, query, display.transfer("uploading", then="reading the data"))
    try:
        yield tensor
    except BaseException:
        service.discard(f"/v1/tensors/{tensor['id']}")
        raise


def submit(
    service: Service, tensor: Json, settings: Json, model: str | None, metadata: Json
) -> Json:
    request = {"tensor_id": tensor["id"], "settings": settings, "metadata": metadata}
    return service.submit(request | ({"model": model} if model else {}))


@contextmanager
def cancelling(service: Service, job: Json, tell: Callable[[str], None]) -> Iterator[None]:
    """An interrupt within the block cancels the job, as does an error that is not the service's."""
    try:
        yield
    except Error:
        raise
    except BaseException:
        try:
            service.cancel(job["id"])
        except Error as error:
            tell(f"Job {job['id']} was not cancelled. {error}")
        else:
            tell("The job was cancelled.")
        raise


def wait(service: Service, job: Json, display: Display) -> Json:
    """The job, once it has succeeded. An error has the job in its `problem`."""
    settings = Settings.model_validate(job["settings"], extra="ignore")

    def changed(state: Json) -> None:
        if state["status"] == "queued" or not state["progress"]:
            display.waiting("waiting for a worker" if state["status"] == "queued" else "starting")
        else:
            display.step(Progress.model_validate(state["progress"]), settings)

    try:
        if not job["finished_at"]:
            with display.bar.showing("waiting for a worker"):
                job = service.follow(job["id"], changed)
    except Error as error:
        error.problem["job"] = job
        raise
    if job["status"] == "succeeded":
        return job
    if job["status"] == "cancelled":
        raise ServiceError("cancelled", "The job was cancelled.", {"job": job})
    kind = InputError if job["error"]["code"] == "invalid_input" else ServiceError
    raise kind(job["error"]["code"], job["error"]["message"], {"job": job})


def job_path(job_id: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{32}", job_id):
        raise InputError("invalid_request", f"{job_id[:60]!r} is not a job's id")
    return f"/v1/jobs/{job_id}"


def delete(service: Service, job: Json) -> None:
    service.call("DELETE", job["links"]["self"])
    if {"client": job["metadata"].get("client")} in (COMMAND_LINE, PYTHON):
        service.discard(job["links"]["tensor"])


def outline_of(tensor: Json, axes: Sequence[Axis] = ()) -> Outline:
    axes = axes or [Axis(dim["name"], dim["labels"], dim.get("kind")) for dim in tensor["dims"]]
    return Outline(tuple(tensor["shape"]), axes, tensor["observed"], tensor["name"])


class RemoteSolution:
    """Fetches each part when it is asked for."""

    def __init__(self, service: Service, job: Json, outline: Outline, display: Display) -> None:
        self.service, self.job, self.outline, self._display = service, job, outline, display
        self.summary, self._links = Summary.model_validate(job["result"]), job["links"]

    def entries(self, indices: Indices) -> Entries:
        replies = [
            self.service.ask(self._links["entries"], {"indices": part.tolist()})
            for part in np.array_split(indices, 1 + len(indices) // _ENTRIES_A_REQUEST)
        ]

        def joined(name: str) -> Array:
            return np.concatenate([_numbers(reply[name]) for reply in replies])

        values, bounded = joined("values"), replies[0]["lower"] is not None
        lower, upper = (joined(end) if bounded else None for end in ("lower", "upper"))
        return Entries(values, joined("filled") == 0, lower, upper)

    def whole(self, bound: Bound = None) -> Array:
        with self._downloaded("completed", {"bound": bound} if bound else {}) as file:
            values: Array = np.load(file, allow_pickle=False)
        return values

    def singular_values(self) -> list[Array]:
        return list(map(_numbers, self.service.get(self._links["spectrum"])["singular_values"]))

    def tucker(self) -> Tucker:
        arrays, modes = self._arrays("tucker", {"format": "npz"}), range(len(self.outline.shape))
        return Tucker(
            arrays["core"],
            [arrays[f"factor_{mode}"] for mode in modes],
            [arrays[f"singular_values_{mode}"] for mode in modes],
        )

    def parafac(self) -> Parafac | None:
        if self.summary.parafac is None:
            return None
        arrays = self._arrays("parafac", {"format": "npz"})
        named = {name.replace("factor_", "factors_"): array for name, array in arrays.items()}
        summary = np.frombuffer(self.summary.parafac.model_dump_json().encode(), np.uint8)
        return Parafac.from_arrays(named | {"summary": summary})

    def held_out(self) -> CellSample | None:
        if "holdout" not in self._links:
            return None
        cells = self.service.get(self._links["holdout"])
        indices = np.array(cells["indices"], dtype=np.intp)
        return CellSample(indices, _numbers(cells["observed"]), _numbers(cells["predicted"]))

    def model_arrays(self) -> NamedArrays | None:
        return self._arrays("model", {}) if "model" in self._links else None

    def _arrays(self, link: str, query: Json) -> NamedArrays:
        with self._downloaded(link, query) as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)

    @contextmanager
    def _downloaded(self, link: str, query: Json) -> Iterator[IO[bytes]]:
        with tempfile.TemporaryFile() as file:
            with self._display.bar.showing("downloading"):
                progress = self._display.transfer("downloading")
                self.service.download(self._links[link], query, file, progress)
            file.seek(0)
            yield file


def _numbers(listed: Any) -> Array:
    return np.array(listed, dtype=np.float64)
