"""The child process that reads or fills one file. It is not a command for people."""

import os
import sys
from pathlib import Path

from app.formats.intake.child import serve
from app.formats.intake.filler import fill_for_parent
from app.formats.intake.reader import read_files_for_parent, read_for_parent

_TASKS = {"read": read_for_parent, "read-files": read_files_for_parent, "fill": fill_for_parent}
# Leaving at once skips the native libraries' clean-up, which a corrupt file can also crash.
os._exit(serve(Path(sys.argv[1]), _TASKS))
