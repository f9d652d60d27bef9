"""An upgrade from the first release, one process at a time, in the middle of a full queue."""

import subprocess
from pathlib import Path

from tests.support.system import ROOT, Process

RELEASE = "6646c5a"


def has_release() -> bool:
    command = ["git", "cat-file", "-e", RELEASE]
    return subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


def unpack_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def upgrade(process: Process) -> None:
    assert process.stop() == 0
    process.env = {**(process.env or {}), "PYTHONPATH": str(ROOT)}
    process.start()
