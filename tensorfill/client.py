"""The same calls, on a service."""

import json
import os
import tempfile
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any, Self

import numpy as np

from solvers import Axis, Observations, Settings
from solvers.algebra import NamedArrays
from tensorfill import remote
from tensorfill.calls import Calls
from tensorfill.data import Tensor
from tensorfill.errors import Error, ServiceError
from tensorfill.model import Model, write_arrays
from tensorfill.progress import Display
from tensorfill.result import Result
from tensorfill.service import Json, Service
from tensorfill.solution import Outline

_DEFAULT_URL = "http://127.0.0.1:8000"


class Client(Calls):
    """`complete` leaves its job on the service, for its model and its other parts; `fill` does not.

    The address and the key default to TENSORFILL_URL and TENSORFILL_API_KEY. A service that is
    busy or away is asked again for `patience` seconds. Ctrl-C cancels the job.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, patience: float = 120
    ) -> None:
        url = url or os.environ.get("TENSORFILL_URL") or _DEFAULT_URL
        self._service = Service(url, api_key or os.environ.get("TENSORFILL_API_KEY"), patience)

    def model(self, job_id: str) -> Model:
        """The model that a job keeps."""
        job = remote.wait(self._service, self._service.get(remote.job_path(job_id)), Display(False))
        if "model" not in job["links"]:
            raise ServiceError("no_model", f"Job {job_id} keeps no model: fit again with 'auto'.")
        outline = remote.outline_of(self._service.get(job["links"]["tensor"]))
        return _RemoteModel(self._service, job, outline, job["metadata"].get("ignored_columns", ()))

    def delete(self, job_id: str) -> None:
        """Delete a job with its results and its model, and the data that were sent for it."""
        remote.delete(self._service, self._service.get(remote.job_path(job_id)))

    def close(self) -> None:
        self._service.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"tensorfill.Client({self._service.url!r})"

    def _solve(self, tensor: Tensor, settings: Settings, display: Display) -> Result[Any]:
        given = settings.model_dump(mode="json", exclude_unset=True)
        return _run(self._service, tensor, given, None, display)

    def _find_model(self, name: str | os.PathLike[str]) -> Model:
        return self.model(os.fspath(name))


class _RemoteModel(Model):
    def __init__(
        self, service: Service, job: Json, outline: Outline, ignored: Sequence[str]
    ) -> None:
        super().__init__(outline.axes, ignored)
        self._service, self._job, self._outline = service, job, outline
        self.job_id: str = job["id"]

    def _apply(self, tensor: Tensor, display: Display) -> Result[Any]:
        return _run(self._service, tensor, {}, self, display)

    def _arrays(self) -> NamedArrays:
        solution = remote.RemoteSolution(self._service, self._job, self._outline, Display(None))
        return solution.model_arrays() or {}


def _run(
    service: Service, tensor: Tensor, settings: Json, model: _RemoteModel | None, display: Display
) -> Result[Any]:
    name = f"python-{uuid.uuid4().hex[:12]}"
    # Metadata are limited to 16 KB.
    ignored = [name for name in tensor.ignored[:50] if len(name) <= 50]
    with tempfile.TemporaryFile() as file:
        _write(file, tensor)
        file.seek(0)
        with remote.uploaded(service, file, {"name": name}, display) as stored:
            metadata = remote.PYTHON | ({"ignored_columns": ignored} if ignored else {})
            job = remote.submit(
                service, stored, settings, model.job_id if model else None, metadata
            )
            with remote.cancelling(service, job, lambda _: None):
                _discard_repeats(service, stored)
                job = remote.wait(service, job, display)
    outline = Outline(tensor.data.shape, tensor.axes, stored["observed"])
    if "model" in job["links"]:
        model = _RemoteModel(service, job, outline, tensor.ignored)

    def discard() -> None:
        service.discard(f"{job['links']['tensor']}?with_jobs=true")

    solution = remote.RemoteSolution(service, job, outline, display)
    return Result(tensor, solution, model, job["id"], discard)


def _discard_repeats(service: Service, stored: Json) -> None:
    """An upload that was sent again may have been stored twice, if only its reply was lost."""
    with suppress(Error):
        for other in service.get("/v1/tensors")["items"]:
            if other["name"] == stored["name"] and other["id"] != stored["id"]:
                service.discard(f"/v1/tensors/{other['id']}")


def _write(file: IO[bytes], tensor: Tensor) -> None:
    """The .npz that `app.formats.arrays.described` reads."""
    dims = json.dumps(list(map(_dim, tensor.axes))).encode()
    arrays: dict[str, Any] = {"tensorfill_dims": np.frombuffer(dims, np.uint8)}
    if isinstance(tensor.data, Observations):
        arrays |= vars(tensor.data)
    else:
        arrays["data"] = tensor.data
    if tensor.censored:
        arrays |= {f"limit_{name}": array for name, array in vars(tensor.censored).items()}
    write_arrays(file, arrays)


def _dim(axis: Axis) -> Json:
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in vars(axis).items()
    }
