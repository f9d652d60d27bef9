"""Stands in for the heartbeat of a slot that is deep in one native call.

SciPy's LAPACK keeps the interpreter's lock, so during one large decomposition no other thread of
the slot runs: its lease would lapse, and a cancellation would go unseen. The worker's own process
tells such a slot from a frozen one by its CPU time.
"""

import logging
import os
import signal
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from app.jobs.lifecycle import Lifecycle
from worker import resources

log = logging.getLogger("tensorfill.worker")

INTERVAL_SECONDS = 0.4
_GRACE_CPU_SECONDS = 0.75
"""What a slot may compute without a lease: before its claim, or while it stops by itself."""


class Assignment(NamedTuple):
    lease: str
    pid: int


class Guard:
    def __init__(
        self, lifecycle: Lifecycle, assignments: Callable[[], Iterable[Assignment]]
    ) -> None:
        self._lifecycle, self._assignments = lifecycle, assignments
        self._cpu: dict[Assignment, float] = {}
        self._cpu_when_lost: dict[Assignment, float] = {}

    def patrol(self) -> None:
        before = self._cpu
        self._cpu = {slot: resources.cpu_seconds(slot.pid) for slot in self._assignments()}
        lost = {}
        for slot, cpu in self._cpu.items():
            computing = cpu > before.get(slot, cpu)
            if computing and not self._lifecycle.extend(slot.lease):
                lost[slot] = self._cpu_when_lost.get(slot, cpu)
                if cpu - lost[slot] >= _GRACE_CPU_SECONDS:
                    self._kill(slot)
        self._cpu_when_lost = lost

    def _kill(self, slot: Assignment) -> None:
        if slot in self._assignments():  # It may have moved on while the database answered.
            with suppress(ProcessLookupError):
                os.kill(slot.pid, signal.SIGKILL)
            log.info("restarting the slot to stop its job", extra={"slot_pid": slot.pid})
