"""Hosts on one machine: network namespaces joined by a bridge. Needs root and iproute2."""

import ctypes
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from tests.support.system import eventually

_CLONE_NEWNET = 0x40000000
_SUBNET = "10.77.0"


class Network(ExitStack):
    """Within it, this process has a network of its own too: the machine's is left alone."""

    server = f"{_SUBNET}.1"

    def __enter__(self) -> Self:
        libc = ctypes.CDLL(None, use_errno=True)
        outside = self.enter_context(Path("/proc/self/ns/net").open("rb"))
        if libc.unshare(_CLONE_NEWNET):
            self.close()
            raise OSError(ctypes.get_errno(), "making a network namespace needs root")
        self.callback(libc.setns, outside.fileno(), _CLONE_NEWNET)
        _ip(
            "link set lo up",
            "link add name hub address 02:00:00:00:00:01 type bridge",
            f"address add {self.server}/24 dev hub",
            "link set hub up",
        )
        return self

    def add_host(self, number: int) -> list[str]:
        """A prefix that runs a command on a new host, whose temporary folder is its own."""
        # `cat` keeps the namespace, until our end of its input closes.
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self.enter_context(holder)
        namespace, ours = Path(f"/proc/{holder.pid}/ns/net"), Path("/proc/self/ns/net").readlink()
        eventually(lambda: namespace.readlink() != ours)
        enter = ("nsenter", f"--net={namespace}")
        _ip(
            f"link add name cable{number} type veth peer name eth0 netns {holder.pid}",
            f"link set cable{number} master hub up",
        )
        address = f"address add {_SUBNET}.{number + 2}/24 dev eth0"
        _ip("link set lo up", address, "link set eth0 up", prefix=enter)
        own_disk = 'cd / && mount -t tmpfs none "$0" && mount -t tmpfs none /dev/shm && exec "$@"'
        return [*enter, "unshare", "--mount", "sh", "-c", own_disk, tempfile.gettempdir()]

    @contextmanager
    def cut_off(self, number: int) -> Iterator[None]:
        """Drop a host's packets in both directions, without telling either side."""
        _ip(f"link set cable{number} nomaster")
        try:
            yield
        finally:
            _ip(f"link set cable{number} master hub")


def _ip(*commands: str, prefix: tuple[str, ...] = ()) -> None:
    subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)
