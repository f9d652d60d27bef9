"""Child processes and scratch folders that do not outlive this process, even if it is killed."""

import fcntl
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from app.cli.common import CommandError

log = logging.getLogger("tensorfill.serve")

# -P keeps a folder named `app` or `worker` in the working directory from shadowing ours.
TENSORFILL = (sys.executable, "-P", "-m", "app.cli")

# A background shell waits for our end of a pipe to close, as it does however we end, and then
# stops the child's process group. With TTOU ignored, the child may always log to the terminal.
_TETHER = (
    'trap "" TTOU; exec 3<&0; (read -r _ <&3; kill -TERM 0) >/dev/null 2>&1 & '
    'exec "$@" </dev/null 3<&-'
)
_COULD_NOT_START = (1, 2)
_STOP_SECONDS = 15
_SCRATCH_PREFIX = "tensorfill-scratch-"


def start(
    command: Sequence[str], environment: Mapping[str, str] | None = None, stdout: int | None = None
) -> subprocess.Popen[bytes]:
    """In a process group of its own, so that Ctrl-C reaches only us and we stop things in order.

    Not in a session of its own: Linux gives sessions equal shares of a core, whatever `nice` says.
    """
    return subprocess.Popen(
        ["/bin/sh", "-c", _TETHER, "tensorfill", *command],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=stdout,
        process_group=0,
    )


def stop(process: subprocess.Popen[bytes]) -> None:
    with process:  # Leaving this closes the pipe, which ends the rest of its group.
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def supervised(
    name: str,
    command: Sequence[str],
    environment: Mapping[str, str] | None = None,
    stdout: int | None = None,
) -> Iterator[None]:
    """Run a command for the length of the block, starting it again whenever it ends.

    If it cannot start in the first place, the block is ended by SIGTERM, and then raises.
    """
    first = process = start(command, environment, stdout)
    done, failed = threading.Event(), threading.Event()

    def watch() -> None:
        nonlocal process
        while not done.wait(1):
            if process is first and process.poll() in _COULD_NOT_START:
                failed.set()
                os.kill(os.getpid(), signal.SIGTERM)
                return
            if process.poll() is not None:
                log.warning(f"restarting the {name}", extra={"exit_code": process.returncode})
                stop(process)
                process = start(command, environment, stdout)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        stop(process)
        if failed.is_set():
            raise CommandError(f"The {name} could not start. It gave the cause above.")


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Lock a file or folder, or raise `BlockingIOError`. The lock ends with this process."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    """A private temporary folder. Making one also removes those that killed processes left."""
    for marker in Path(parent or tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*/.locked"):
        with suppress(OSError), exclusive(marker.parent):
            if marker.stat().st_uid == os.getuid():
                shutil.rmtree(marker.parent)
    folder = Path(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent))
    with exclusive(folder):
        (folder / ".locked").touch()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
