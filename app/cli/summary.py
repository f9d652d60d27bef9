"""A job on the terminal."""

import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence

from app.cli.flags import Json, with_flags
from app.cli.outcome import print_json
from solvers import Axis, Progress
from solvers.summary import Summary
from tensorfill import report
from tensorfill.progress import describe_progress
from tensorfill.report import Row
from tensorfill.solution import Outline


def warnings(job: Json, tensor: Json) -> list[str]:
    solving = job["result"]["warnings"] if job["result"] else []
    # What was foreseen on reading the file gives way to what the solve found.
    settled = {"empty_slices", *(w["code"] for w in solving)} if job["result"] else set()
    reading = [w["message"] for w in tensor["warnings"] if w["code"] not in settled]
    return [with_flags(message, quoted_settings=False) for message in reading] + [
        with_flags(warning["message"]) for warning in solving
    ]


def print_job(
    job: Json,
    tensor: Json,
    saved: Mapping[str, str],
    *,
    as_json: bool,
    before: Sequence[Row] = (),
    after: Sequence[Row] = (),
) -> None:
    if as_json:
        # Labels can run to millions, and the saved files have them.
        dims = [{"name": dim["name"]} for dim in tensor["dims"]]
        print_json(job | {"tensor": tensor | {"dims": dims}, "outputs": dict(saved)})
        return
    rows = [*before, *_job_rows(job, tensor), *after]
    rows += [("Warning", message) for message in warnings(job, tensor)]
    rows += [("Saved", name) for name in saved.values()]
    # Piped, each row stays one line, for grep.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    print(report.as_text(rows, width))


def _job_rows(job: Json, tensor: Json) -> Iterator[Row]:
    axes = [Axis(dim["name"], dim["labels"]) for dim in tensor["dims"]]
    outline = Outline(tuple(tensor["shape"]), axes, tensor["observed"])
    yield "Data", ": ".join(filter(None, [tensor["name"], report.describe_shape(outline)]))
    yield "Read as", _describe_reading(tensor["reading"])
    if job["error"]:
        yield "Error", with_flags(job["error"]["message"])
    elif job["status"] == "running" and job["progress"]:
        yield "Progress", describe_progress(Progress.model_validate(job["progress"]))
    if job["result"]:
        for label, text in report.result_rows(Summary.model_validate(job["result"]), outline):
            worded = label == "Estimated error" and isinstance(text, str)
            yield label, with_flags(str(text)) if worded else text


def _describe_reading(reading: Json) -> str:
    parts = [reading["format"] + (f", {reading['table']} table" if reading["table"] else "")]
    if reading.get("files"):
        parts.append(report.count(len(reading["files"]), "file"))
    names = {"variable": "variable", "mask": "mask", "sheet": "sheet", "value_column": "values in"}
    parts += [f"{name} {reading[key]!r}" for key, name in names.items() if reading[key]]
    return ", ".join(parts)
