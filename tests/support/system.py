"""Waiting, ports, and processes that we can start, freeze and kill."""

import json
import secrets
import signal
import socket
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

Value = TypeVar("Value")

ROOT = Path(__file__).resolve().parents[2]


def eventually(probe: Callable[[], Value | None], seconds: float = 90, what: str = "") -> Value:
    """The first true value that `probe` returns. The wait is long because machines get busy."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what or probe}")
        time.sleep(pause)
        pause = min(1.5 * pause, 0.1)
    return value


def free_port() -> int:
    """Below the range that the kernel hands out, so that it stays free while a server starts."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


class Process:
    """A command that can be run again and again, with its output appended to one file."""

    stop_signal = signal.SIGTERM

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        env: Mapping[str, str] | None = None,
        user: str | None = None,
    ) -> None:
        self.command, self.log, self.env, self._user = list(command), log, env, user
        self._child: subprocess.Popen[bytes] | None = None
        self._records: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._read, self._reading = 0, threading.Lock()

    @property
    def pid(self) -> int:
        assert self._child
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def launch(self) -> None:
        with self.log.open("ab") as log:
            self._child = subprocess.Popen(
                self.command,
                env=self.env,
                user=self._user,
                cwd=self.log.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def start(self) -> None:
        """Launch it, and wait until it is ready."""

        def ready() -> bool:
            if not self.running:
                raise RuntimeError(f"{self.command} ended:\n{self.log.read_text()[-4000:]}")
            return self.ready()

        self.launch()
        try:
            eventually(ready, what=f"{self.command} to start")
        except BaseException:
            self.kill(everything=True)
            raise

    def ready(self) -> bool:
        return True

    def family(self) -> list[psutil.Process]:
        """The process and all its descendants."""
        with suppress(psutil.NoSuchProcess):
            if self.running:
                head = psutil.Process(self.pid)
                return [head, *head.children(recursive=True)]
        return []

    def send(self, number: int, *, everything: bool = False) -> None:
        for process in self.family()[: None if everything else 1]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def freeze(self) -> None:
        self.send(signal.SIGSTOP, everything=True)

    def thaw(self) -> None:
        self.send(signal.SIGCONT, everything=True)

    def kill(self, *, everything: bool = False) -> None:
        self.send(signal.SIGKILL, everything=everything)
        self.wait()

    def wait(self, seconds: float = 60) -> int | None:
        return self._child.wait(seconds) if self._child else None

    def stop(self) -> int | None:
        """Ask it to stop, and return its exit code."""
        self.thaw()
        self.send(self.stop_signal)
        try:
            return self.wait()
        finally:
            self.kill(everything=True)

    def events(self, message: str, **fields: object) -> list[dict[str, Any]]:
        """The records of its JSON log with this message and these fields."""
        with self._reading, self.log.open("rb") as log:
            log.seek(self._read)
            text = log.read().rpartition(b"\n")
            self._read += len(text[0] + text[1])
            for line in text[0].splitlines():
                if line.startswith(b'{"time"'):
                    record = json.loads(line)
                    self._records[record["message"]].append(record)
            return [each for each in self._records[message] if fields.items() <= each.items()]

    def clear_log(self) -> None:
        with self._reading:
            self.log.write_bytes(b"")
            self._read = 0
            self._records.clear()
