"""The cores and memory that this process may use, which a container can set below the host's."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
MOST_DEFAULT_SLOTS = 4
_PROCESS_BYTES = 150_000_000
"""What the worker's own process, and each of its slots, takes while it is idle."""


def cores() -> int:
    """Rounded down: threads beyond a quota get the whole container throttled."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for folder in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if quota := _numbers(folder, *files):
                limits.append(quota[0] // quota[1])
    return max(1, min(limits))


def memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _groups("memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


def job_memory(slots: int) -> int:
    """What is left for a job. In a very small container, tiny jobs are still worth a try."""
    return max(memory() - (slots + 1) * _PROCESS_BYTES, memory() // 10)


def cpu_seconds(pid: int) -> float:
    """The time that a process has computed, or 0 where the system does not tell."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return 0
    return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")


def lower_priority() -> None:
    """Linux keeps a priority for each thread, and BLAS has started its own by now."""
    niceness = os.nice(10)
    with suppress(OSError):
        for thread in Path("/proc/self/task").iterdir():
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)


def default_slots() -> int:
    return min(cores(), MOST_DEFAULT_SLOTS)


def thread_share(threads: int, lanes: Sequence[str]) -> int:
    """The threads of a job that is not small, given the lanes of all its worker's jobs."""
    small = lanes.count("small")
    return max(1, (threads - small) // max(1, len(lanes) - small))


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups, of version 1 or 2, and their ancestors."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, group = CGROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (root / folder for folder in (group, *group.parents))


def _numbers(folder: Path, *files: str) -> list[int]:
    """The numbers in the files; none if a file is absent or says 'no limit'."""
    try:
        numbers = [int(word) for name in files for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
