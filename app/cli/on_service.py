"""A run as a job on a service."""

from dataclasses import replace
from functools import cached_property
from typing import IO

from app.cli.flags import Json
from app.cli.listing import find_job
from app.cli.outcome import note
from app.formats import Dim, Limits, Reading, axes_of
from tensorfill import remote
from tensorfill.progress import Display
from tensorfill.service import Service


class ServiceRun:
    def __init__(
        self,
        service: Service,
        tensor: Json,
        display: Display,
        model: str | None = None,
        *,
        quiet: bool = False,
    ) -> None:
        self._service, self._model, self._quiet = service, model, quiet
        self.tensor, self.display, self.most_cells = tensor, display, Limits().max_cells
        self.job: Json = {}

    @cached_property
    def solution(self) -> remote.RemoteSolution:
        dims = list(map(Dim.model_validate, self.tensor["dims"]))
        axes = axes_of(dims, Reading.model_validate(self.tensor["reading"]))
        outline = replace(remote.outline_of(self.tensor), axes=axes)
        return remote.RemoteSolution(self._service, self.job, outline, Display(False))

    def submit(self, settings: Json) -> Json:
        model = self._model and find_job(self._service, self._model)["id"]
        return remote.submit(self._service, self.tensor, settings, model, remote.COMMAND_LINE)

    def solve(self, settings: Json) -> None:
        job = self.submit(settings)
        with remote.cancelling(self._service, job, note):
            if not self._quiet:
                note(f"Job {job['id']}")
            self.wait(job)

    def wait(self, job: Json) -> None:
        self.job = remote.wait(self._service, job, self.display)

    def write(self, route: str, query: Json, file: IO[bytes]) -> None:
        path = f"{self.job['links']['self']}/{route}"
        self._service.download(path, query, file, self.display.transfer("downloading"))
