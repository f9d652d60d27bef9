"""`tensorfill complete` on a tiny file, from start to exit, beside an earlier release.

    python -m benchmarks.startup [FOLDER]

FOLDER holds that release's source. Without it, the source is taken from this repository's history.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks import report

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "6646c5a"
FILES = {
    "tiny.csv": "a,b,c\n1.5,2,3\n3,,6\n4.5,6,9\n",
    "tiny.json": '{"data": [[1, 2, 3], [2, null, 6], [3, 6, 9]]}',
}


def seconds(source: Path, file: Path) -> float:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TENSORFILL_")}
    command = [sys.executable, "-P", "-m", "app.cli", "complete", file.name]
    started = time.perf_counter()
    subprocess.run(
        command,
        cwd=file.parent,
        env=environment | {"PYTHONPATH": str(source)},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return time.perf_counter() - started


def unpack_release(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", choices=FILES, help="one file, and publish nothing")
    parser.add_argument("--runs", type=int, default=3)
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        earlier = options.folder or unpack_release(Path(scratch, "release"))
        for name in [options.only] if options.only else FILES:
            (file := Path(scratch, name)).write_text(FILES[name])
            # The first pair compiles the source and warms the disk's cache.
            pairs = [
                (seconds(earlier.resolve(), file), seconds(ROOT, file))
                for _ in range(options.runs + 1)
            ][1:]
            before, now = map(median, zip(*pairs, strict=True))
            rows.append(
                [f"`{name}`, 3 x 3", f"{now:.2f} s", f"{before:.2f} s", f"{before / now:.1f}"]
            )
    table = report.table(["File", "This release", "First release", "Times as fast"], rows)
    if options.only:
        print(table)
    else:
        note = f"Medians of {options.runs} runs in turn. {report.machine()}."
        report.publish("benchmarks/startup.md", "startup", f"{table}\n\n{note}")


if __name__ == "__main__":
    main()
