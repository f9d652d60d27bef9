"""The whole service for the length of one command."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from app.cli import processes
from app.cli.common import CommandError
from app.cli.serve import READY

_NOT_INHERITED = ("TENSORFILL_DATABASE_URL", "TENSORFILL_BROKER_URL")


@contextmanager
def embedded_service(*, workers: int = 1, **settings: object) -> Iterator[str]:
    """Start a throw-away service on a free port and yield its URL. Ctrl-C does not reach it.

    `settings` are fields of `Config`; the environment gives the others.
    """
    environment = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    environment.setdefault("TENSORFILL_LOG_LEVEL", "error")
    environment |= {f"TENSORFILL_{name.upper()}": str(value) for name, value in settings.items()}
    with processes.scratch_folder() as folder:
        options = ["--port", "0", "--data-dir", str(folder / "data"), "--workers", str(workers)]
        command = [*processes.TENSORFILL, "serve", *options]
        service = processes.start(command, environment, stdout=subprocess.PIPE)
        try:
            line = service.stdout.readline().decode() if service.stdout else ""
            if not line.startswith(READY):
                raise CommandError("The embedded service did not start.")
            yield line.removeprefix(READY).strip()
        finally:
            processes.stop(service)
