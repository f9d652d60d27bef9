"""The child process that reads or fills one file. It is not a command for people."""

import os
import sys
from pathlib import Path

from app.formats.intake.child import serve

# Leaving at once skips the native libraries' clean-up, which a corrupt file can also crash.
os._exit(serve(Path(sys.argv[1])))
