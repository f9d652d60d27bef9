"""Opening a file in a process of its own, which a corrupt file can crash or hang without harm.

The two sides share a scratch folder. The request and the reply are JSON, and the cells raw arrays.
"""

import errno
import os
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from tensorfill.reading.errors import FormatError, TooLargeError
from tensorfill.reading.model import Frozen
from tensorfill.reading.options import Limits, ReadOptions

_OUT_OF_MEMORY, _DISK_FULL = 3, 4
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # Arrow's own allocator reserves far more than it uses, which would count against the limit.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "HDF5_PLUGIN_PRELOAD": "::",
    "HDF5_USE_FILE_LOCKING": "FALSE",
    "PYDANTIC_DISABLE_PLUGINS": "1",
}
_ERRORS = {error.__name__: error for error in (FormatError, NotFillable, TooLargeError)}


class _Request(Frozen):
    task: str
    path: Path
    options: ReadOptions
    limits: Limits
    work: int


class _Refusal(Frozen):
    kind: str
    message: str
    option: str | None
    candidates: list[str]


def run_in_child(task: Callable[[Source], None], source: Source, work: int = 0) -> None:
    """Run a module's function. `work` is the bytes that it handles besides the file's own."""
    scratch = source.scratch
    request = _Request(
        task=f"{task.__module__}:{task.__name__}",
        path=source.path,
        options=source.options,
        limits=source.limits,
        work=work,
    )
    (scratch / "request").write_text(request.model_dump_json(), "utf-8")
    _check_exit(_run(source), source)
    if (scratch / "refusal").exists():
        refusal = _Refusal.model_validate_json((scratch / "refusal").read_bytes())
        error = _ERRORS[refusal.kind]
        raise error(refusal.message, option=refusal.option, candidates=refusal.candidates)


def _run(source: Source) -> int:
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("TENSORFILL_")
    }
    environment = inherited | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", "app.formats", str(source.scratch)]
    with (
        (source.scratch / "log").open("wb") as log,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment
        ) as child,
    ):
        # Unlike wait(timeout), which polls, this returns the moment that the child ends.
        timer = threading.Timer(source.limits.max_read_seconds, child.send_signal, [signal.SIGALRM])
        timer.daemon = True
        timer.start()
        try:
            return child.wait()
        finally:
            timer.cancel()
            child.kill()


def _check_exit(code: int, source: Source) -> None:
    if code == 0:
        return
    log = (source.scratch / "log").read_text(errors="replace")[-2000:]
    if code == _DISK_FULL:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if code == -signal.SIGALRM:
        raise source.limits.passed("max_read_seconds", "Reading the file takes too many seconds")
    if code in (_OUT_OF_MEMORY, -signal.SIGKILL) or "memory allocation of" in log:
        error = source.limits.passed(
            "max_read_memory_bytes", "Reading the file takes too many bytes of memory"
        )
        # A small file that asks for so much is more likely damaged than large.
        raise error if source.size > 1 << 20 else FormatError(f"The file may be corrupt. {error}")
    if code > 0:
        raise RuntimeError(f"The file reader could not run: {log}")
    raise FormatError("The file is corrupt: its reader crashed or hung. Save or send it again.")


def serve(scratch: Path) -> int:
    """The child's side: answer the request in the folder, and return an exit code."""
    request = _Request.model_validate_json((scratch / "request").read_bytes())
    source = Source(request.options, request.limits, path=request.path, scratch=scratch)
    task = resolve_name(request.task)
    _confine(source.limits, source.size + request.work)
    try:
        task(source)
    except FormatError as error:
        refusal = _Refusal(
            kind=next(kind.__name__ for kind in type(error).mro() if kind in _ERRORS.values()),
            message=str(error),
            option=error.option,
            candidates=error.candidates,
        )
        (scratch / "refusal").write_text(refusal.model_dump_json(), "utf-8")
    except MemoryError:
        return _OUT_OF_MEMORY
    except OSError:
        return _DISK_FULL
    return 0


def _confine(limits: Limits, size: int) -> None:
    # No sound file needs this much processor time for its size, so a loop is cut short.
    seconds = 20 + size // 50_000
    for kind, most in [
        (resource.RLIMIT_DATA, limits.max_read_memory_bytes),
        (resource.RLIMIT_CPU, seconds),
        (resource.RLIMIT_CORE, 0),
    ]:
        soft, hard = resource.getrlimit(kind)
        if soft == resource.RLIM_INFINITY or most < soft:
            with suppress(ValueError):  # macOS does not limit memory.
                resource.setrlimit(kind, (most, hard))
    os.nice(5)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)
