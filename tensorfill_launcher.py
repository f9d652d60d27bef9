"""The `tensorfill` command's entry point.

`app`, `worker` and `solvers` are common names for a user's own files. This module's name is not,
so it is safe to import, and it takes those files off the path before it imports anything else.
"""

import os
import sys
from importlib.machinery import PathFinder

_PACKAGES = ("app", "worker", "solvers", "tensorfill")


def main() -> int:
    listed = os.environ["PYTHONPATH"].split(os.pathsep) if os.environ.get("PYTHONPATH") else []
    foreign = {os.path.realpath(folder) for folder in ["", *listed] if _is_the_users(folder)}
    sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) not in foreign]
    if listed:  # For the processes that a command starts.
        kept = (folder for folder in map(os.path.realpath, listed) if folder not in foreign)
        os.environ["PYTHONPATH"] = os.pathsep.join(kept)

    from app.cli.main import main

    return main()


def _is_the_users(folder: str) -> bool:
    """Whether this is the working folder or hides one of our packages, and is not our own."""
    folder = os.path.realpath(folder)
    ours = [os.path.dirname(__file__), os.path.dirname(os.__file__)]  # noqa: PTH120
    if folder in map(os.path.realpath, ours) or folder.endswith("-packages"):
        return False
    found = (PathFinder.find_spec(name, [folder]) for name in _PACKAGES)
    return folder == os.path.realpath("") or any(spec and spec.origin for spec in found)
