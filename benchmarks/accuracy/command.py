"""One run of `tensorfill complete FILE`, in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from app.cli.main import main
from solvers.algebra import Array, Mask


@dataclass(frozen=True)
class Completed:
    job: dict[str, Any]
    filled: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, path: Path, *flags: str) -> "Completed":
        with TemporaryDirectory() as folder:
            files = {
                flag: f"{folder}/{flag.strip('-')}.npy" for flag in ("-o", "--lower", "--upper")
            }
            outputs = [word for pair in files.items() for word in pair]
            with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
                code = main(["complete", str(path), "--json", *outputs, *flags])
            if code:
                raise RuntimeError(f"{path.name}: {printed.getvalue()}")
            return cls(json.loads(printed.getvalue()), *map(np.load, files.values()))

    @property
    def warnings(self) -> dict[str, str]:
        """The messages about the file and about the result, by code."""
        notices = self.job["tensor"]["warnings"] + self.job["result"]["warnings"]
        return {notice["code"]: notice["message"] for notice in notices}

    @property
    def validation(self) -> dict[str, Any]:
        return dict(self.job["result"]["validation"])

    def covers(self, truth: Array) -> Mask:
        lower, upper = (end.reshape(truth.shape) for end in (self.lower, self.upper))
        return (lower <= truth) & (truth <= upper)
