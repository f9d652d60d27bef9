"""A run with no service: this process reads, solves and writes, as a service would have."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

import solvers
from app.cli.as_fitted import read_for
from app.cli.common import load_config
from app.cli.flags import Json
from app.cli.outcome import ClientError, Exit
from app.formats import (
    DenseCells,
    Download,
    FormatError,
    LabelledTensor,
    Limits,
    ReadingReport,
    ReadOptions,
    TooLargeError,
    axes_of,
    read_tensor,
    to_array,
    write_parafac,
    write_tensor,
    write_tucker,
)
from app.formats.labelled.observations import entries_of, to_observations
from solvers import Observations, Settings
from solvers.algebra import Array
from tensorfill.arguments import validated
from tensorfill.errors import InputError
from tensorfill.model import load, write_arrays
from tensorfill.progress import Display
from tensorfill.reading.cells import Values
from tensorfill.solution import Bound
from tensorfill.solving import LocalSolution, solve_here, takes_a_list
from worker import resources

# These say where a deployment's parts are, and a run uses none of them.
_NOT_LIMITS = ("TENSORFILL_DATABASE_URL", "TENSORFILL_BROKER_URL", "TENSORFILL_API_KEY")


@dataclass(frozen=True)
class _Fitted:
    """The model's values as the writers read them."""

    shape: tuple[int, ...]
    solution: LocalSolution
    bound: Bound

    def read(self, start: int, stop: int) -> Values:
        values = self.solution.stretch(start, min(stop, prod(self.shape)), self.bound)
        return values.astype(np.float64, copy=False)


class LocalRun:
    def __init__(
        self,
        read: LabelledTensor,
        name: str | None,
        limits: Limits,
        memory: int | None,
        display: Display,
        model: solvers.Model | None,
    ) -> None:
        self._read, self._limits, self._memory, self._model = read, limits, memory, model
        self.display, self.most_cells = display, limits.max_cells
        self.tensor: Json = {
            "id": uuid.uuid4().hex,
            "name": name,
            "shape": list(read.shape),
            "dims": [dict(dim) for dim in read.dims],
            "observed": read.observed,
            "observed_fraction": read.observed / prod(read.shape),
            "warnings": [dict(warning) for warning in read.warnings],
            "reading": read.reading.model_dump(mode="json", include={*ReadingReport.model_fields}),
            "created_at": _now(),
        }
        self.job: Json = {}
        self.solution: LocalSolution

    def solve(self, settings: Json) -> None:
        checked, read, started = validated(Settings, settings), self._read, _now()
        how = self._model or checked
        checked = getattr(how, "settings", checked)
        axes = axes_of(read.dims, read.reading)
        self.job = {
            "id": uuid.uuid4().hex,
            "status": "running",
            "tensor_id": self.tensor["id"],
            "settings": checked.model_dump(mode="json"),
            "metadata": {},
            "attempts": 1,
            **dict.fromkeys(["model", "model_bytes", "progress", "error", "result", "webhook"]),
            "created_at": started,
            "started_at": started,
            "finished_at": None,
            "links": {},
        }
        try:
            listed = takes_a_list(how, read.shape, read.observed, axes, bool(read.censored))
            self._check_memory(checked, listed=listed)
            data: Array | Observations
            if listed:
                data = to_observations(read.shape, entries_of(read.cells), read.observed)
            else:
                data = to_array(read.cells)
            name = self.tensor["name"]
            self.solution = solve_here(data, axes, read.censored, how, self.display, name)
        except MemoryError:
            raise self._failed("out_of_memory", "It ran out of memory.") from None
        except InputError as error:
            if error.code != "invalid_input":
                raise
            raise self._failed(error.code, error.detail) from None
        result = json.loads(self.solution.summary.model_dump_json())  # With null for NaN.
        self.job |= {"status": "succeeded", "result": result, "finished_at": _now()}

    def _check_memory(self, settings: Settings, *, listed: bool) -> None:
        shape, observed = self._read.shape, self._read.observed
        if listed:
            from solvers.sparse import memory_bytes

            needed = memory_bytes(shape, observed)
        else:
            needed = solvers.estimate_memory(shape, observed, settings)
        if needed > (limit := self._memory or resources.job_memory(0)):
            advice = "Use --method auto" if settings.method != "auto" else "Give a smaller tensor"
            raise ClientError(
                Exit.REFUSED,
                "job_memory_limit",
                f"A tensor of {prod(self._read.shape):,} cells needs about {needed / 1e6:,.0f} MB "
                f"with --method {settings.method}, and there are {limit / 1e6:,.0f} MB. {advice}, "
                "or raise TENSORFILL_MAX_JOB_MEMORY_BYTES if there is more.",
            )

    def _failed(self, code: str, message: str) -> InputError:
        ending = {"status": "failed", "error": {"code": code, "message": message}}
        return InputError(code, message, {"job": self.job | ending | {"finished_at": _now()}})

    def write(self, route: str, query: Json, file: IO[bytes]) -> None:
        if route == "model":
            if (arrays := self.solution.model_arrays()) is None:
                raise _not_computed("This run left no model.")
            write_arrays(file, arrays)
            return
        with _refusals():
            file.writelines(self._download(route, query).chunks)

    def _download(self, route: str, query: Json) -> Download:
        read, solution = self._read, self.solution
        if route == "tucker":
            return write_tucker(query["format"], solution.tucker(), read.dims)
        if route == "parafac":
            if (parafac := solution.parafac()) is None:
                raise _not_computed("This run has no PARAFAC factors.")
            return write_parafac(query["format"], parafac, read.dims)
        bound = query.get("bound")
        # If there are no intervals, a writer would take the error for a fault of the file.
        solution.stretch(0, 1, bound)
        return write_tensor(
            query["format"],
            _Fitted(read.shape, solution, bound),
            read.cells if solution.measured is None else DenseCells.of(solution.measured),
            read.dims,
            read.reading,
            keep_observed=query["observed"] == "keep",
            table=query.get("table"),
            upload=_chunks(read.upload) if read.upload else None,
            limits=self._limits,
        )


@contextmanager
def read_file(
    file: IO[bytes], query: Json, display: Display, model_file: str | None = None
) -> Iterator[LocalRun]:
    options = validated(ReadOptions, {key: query[key] for key in query if key != "name"})
    model = load(model_file).fitted if model_file else None
    limits, memory = Limits(), None
    # Loading the service's settings takes a tenth of a tiny run, so only if one is set.
    if any(name.startswith("TENSORFILL_") and name not in _NOT_LIMITS for name in os.environ):
        limits = config = load_config(database_url="", broker_url="")
        memory = config.max_job_memory_bytes
    with ExitStack() as stack:
        with display.bar.showing("reading the data"), _refusals():
            path = Path(os.path.realpath(file.name)) if isinstance(file.name, str) else None
            if not (path and file.seekable() and path.is_file() and file.fileno()):
                copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="tensorfill-"))
                shutil.copyfileobj(file, copy)
                copy.flush()
                path = Path(copy.name)

            def read(given: ReadOptions) -> LabelledTensor:
                return stack.enter_context(read_tensor(path, given, limits))

            tensor = read_for(model, read, options) if model else read(options)
        yield LocalRun(tensor, query.get("name"), limits, memory, display, model)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        code = "too_large" if isinstance(error, TooLargeError) else "invalid_data"
        raise InputError(code, str(error)) from None


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, 1 << 20), b"")


def _not_computed(message: str) -> ClientError:
    return ClientError(Exit.REFUSED, "not_computed", message)


def _now() -> str:
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")
