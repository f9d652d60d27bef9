"""The files that can be saved from a job."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from app.cli.destination import Destination, extensions, unused_name
from app.cli.flags import Json, flag
from app.cli.inputs import identities
from app.cli.outcome import ClientError, Exit
from app.cli.runs import Run

if TYPE_CHECKING:
    from app.cli.wanted import WantedCells

TENSOR_FORMATS = (
    "csv",
    "tsv",
    "xlsx",
    "parquet",
    "feather",
    "npy",
    "npz",
    "mat",
    "nc",
    "json",
    "jsonl",
)
# These can only be the input with its gaps filled.
OWN_FORMATS = ("tns", "h5", "zip", "gz")
CELL_FORMATS = ("csv", "tsv", "tns", "npy")
FACTOR_FORMATS = ("csv", "npz", "mat", "json")
PICTURE_FORMATS = ("png", "svg", "pdf")

# In the order in which they are saved: the completion first, so that no other failure costs it.
_KINDS = {
    "output": ("the completed data, in the input's format or as", TENSOR_FORMATS),
    "lower": ("the lower end of each cell's 90%% interval", TENSOR_FORMATS),
    "upper": ("the upper end", TENSOR_FORMATS),
    "save_model": ("the model, for --model, as", ("npz",)),
    "tucker": ("the Tucker core and factors, as", FACTOR_FORMATS),
    "factors": ("the PARAFAC factors, as", FACTOR_FORMATS),
    "plot": ("a one-page summary picture, as", PICTURE_FORMATS),
}
_BOUNDS = ("lower", "upper")
_VALUES = ("output", *_BOUNDS)


def add_outputs(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("what to save", "A name's extension chooses the format.")
    for kind, (what, formats) in _KINDS.items():
        names, text = [flag(kind)], what if kind in _BOUNDS else f"{what} {extensions(formats)}"
        if kind == "output":
            names, text = ["-o", *names], f"{text} (default: {default})"
        group.add_argument(*names, type=Path, metavar="FILE", help=text)
    group.add_argument(
        "--cells",
        type=Path,
        metavar="FILE",
        help="save only these cells: a table with a column for each mode, or an .npy of indices. "
        f"The output is then {extensions(CELL_FORMATS)}",
    )
    group.add_argument(
        "--original",
        action="store_true",
        help="add nothing to the input's own format, not even the marks of what was filled",
    )
    group.add_argument(
        "--observed",
        choices=("keep", "fitted"),
        default="keep",
        help="whether observed cells keep their values or take the model's (default: keep)",
    )
    group.add_argument(
        "--output-table",
        choices=("long", "wide", "matrix"),
        help="the form of a saved table (default: that of the input)",
    )


class Outputs:
    """What the flags ask to save. Each check is made as early as its facts are known."""

    def __init__(self, options: argparse.Namespace, sources: Sequence[os.stat_result] = ()) -> None:
        self._options, self._sources = options, [*sources, *identities([options.cells])]
        self._cells: WantedCells | None = None
        self.files: dict[str, Destination] = {}
        if options.cells and (
            options.original or options.output_table or options.observed != "keep"
        ):
            raise _refuse("--cells does not go with --original, --output-table or --observed.")
        if options.original and options.output_table:
            raise _refuse("--original keeps the input's form: leave out --output-table.")
        for kind in _KINDS:
            if (name := getattr(options, kind)) is not None:
                self._add(kind, name)

    def _add(self, kind: str, name: Path) -> None:
        formats: Sequence[str] = _KINDS[kind][1]
        if kind in _VALUES and self._options.cells:
            formats = CELL_FORMATS
        elif kind in _VALUES:
            given = (Path(file).suffix[1:].lower() for file in getattr(self._options, "files", ()))
            formats = list(dict.fromkeys([*formats, *OWN_FORMATS, *filter(None, given)]))
        file = Destination.checked(name, flag(kind), formats, self._sources)
        for other, taken in self.files.items():
            if taken.target == file.target:
                raise _refuse(f"{flag(other)} and {flag(kind)} name the same file, {name}.")
        self.files[kind] = file

    def check_settings(self, settings: Json) -> None:
        """Refuse to save what a job with these settings would not compute."""
        auto = settings.get("method", "auto") == "auto"
        if "factors" in self.files and settings.get("parafac_components") == 0:
            raise _refuse("--factors needs PARAFAC, which --parafac-components 0 skips.")
        if self.files.keys() & _BOUNDS and not (auto or settings.get("holdout")):
            raise _refuse("--lower and --upper need held-out cells: add --holdout 0.1.")
        if "save_model" in self.files and not auto:
            raise _refuse("--save-model needs --method auto: the others keep no model.")

    def check_tensor(self, tensor: Json) -> None:
        """Refuse a format that cannot hold this tensor."""
        for kind in () if self._options.cells else filter(self.files.__contains__, _VALUES):
            file, own = self.files[kind], _own_extension(tensor)
            if self._options.original or file.format not in TENSOR_FORMATS:
                named = Path(tensor["name"] or "").suffix[1:].lower()
                if file.format not in (own.rpartition(".")[2], named):
                    others = "" if self._options.original else f", {extensions(TENSOR_FORMATS)}"
                    raise _refuse(f"{flag(kind)} {file.name}: end the name with .{own}{others}.")
                self.files[kind] = replace(file, format="original")
            if fault := self._fault(self.files[kind].format, tensor):
                raise _refuse(f"{flag(kind)} {file.name}: {fault}")

    def check_size(self, tensor: Json, most_cells: int | None) -> None:
        whole = self.files.keys() & _VALUES and not self._options.cells
        if whole and most_cells and prod(tensor["shape"]) > most_cells:
            raise _too_large(tensor)

    def add_default(self, tensor: Json, most_cells: int) -> None:
        """Save the completion in the working folder, named after the input and in its form."""
        # The name comes from the service, so it must not be able to choose a folder.
        name = Path(tensor["name"] or "").name.removesuffix(".gz").removesuffix(".zip")
        stem = re.sub(r"[^\w .+-]", "_", Path(name).stem).lstrip(".-")[:50] or "tensor"
        if self._options.cells:
            self._add("output", unused_name(f"{stem}-cells", "csv"))
            return
        if prod(tensor["shape"]) > most_cells:
            if not self.files:
                raise _too_large(tensor)
            return
        format, reading = tensor["reading"]["format"], tensor["reading"]
        if self._options.output_table and format not in TENSOR_FORMATS:
            format = "csv"
        elif self._options.original or format not in TENSOR_FORMATS or reading.get("files"):
            format = "csv" if self._options.output_table else "original"
        if self._fault(format, tensor):
            format = "npz"
        ending = _own_extension(tensor) if format == "original" else format
        self._add("output", unused_name(f"{stem}-filled", ending))
        self.files["output"] = replace(self.files["output"], format=format)

    def read_cells(self, tensor: Json) -> None:
        if self._options.cells:
            from app.cli.wanted import WantedCells

            self._cells = WantedCells.read(self._options.cells, tensor)

    def _fault(self, format: Any, tensor: Json) -> str | None:
        """Why the service would refuse to write this format: its writers say so before reading."""
        import numpy as np

        from app.formats import DenseCells, Dim, FormatError, Reading, write_tensor

        table = self._options.output_table
        if format in ("original", tensor["reading"]["format"]) and not table:
            return None
        cells = DenseCells(tuple(tensor["shape"]), np.empty(0))
        dims = [Dim(name=dim["name"], labels=dim["labels"]) for dim in tensor["dims"]]
        reading = Reading(format=tensor["reading"]["format"], table=tensor["reading"]["table"])
        try:
            write_tensor(format, cells, cells, dims, reading, table=table)
        except FormatError as error:
            return str(error).replace("`table`", "--output-table")
        return None

    def save(self, run: Run) -> dict[str, str]:
        """Write every file, and return their names by kind."""
        from tensorfill.errors import Error

        saved: dict[str, str] = {}
        for kind in filter(self.files.__contains__, _KINDS):
            destination = self.files[kind]
            try:
                with run.display.bar.showing(f"saving {flag(kind)}"), destination.writing() as file:
                    self._write(run, kind, destination.format, file)
            except (ClientError, Error) as error:
                if isinstance(error, Error):
                    error.problem["job"] = run.job | {"outputs": saved}
                else:
                    error.document = run.job | {"outputs": saved}
                if saved:
                    error.add_note(f"Saved before that: {', '.join(saved.values())}.")
                raise
            saved[kind] = str(destination.name)
        return saved

    def _write(self, run: Run, kind: str, format: str, file: IO[bytes]) -> None:
        query: Json = {"format": format}
        bound: Any = kind if kind in _BOUNDS else None
        if kind == "plot":
            from app.cli.summary import warnings
            from tensorfill import picture

            picture.save(picture.draw(run.solution, warnings(run.job, run.tensor)), file, format)
        elif kind == "save_model":
            run.write("model", {}, file)
        elif kind == "tucker":
            run.write("tucker", query, file)
        elif kind == "factors":
            components = getattr(self._options, "components", None)
            run.write("parafac", query | ({"components": components} if components else {}), file)
        elif self._cells:
            self._cells.write(file, format, run.solution.entries(self._cells.indices), bound)
        else:
            more = {"observed": self._options.observed, "table": self._options.output_table}
            query |= {name: value for name, value in (more | {"bound": bound}).items() if value}
            run.write("completed", query, file)


def _own_extension(tensor: Json) -> str:
    from app.formats import ReadingReport, original_extension

    return original_extension(ReadingReport.model_validate(tensor["reading"]))


def _too_large(tensor: Json) -> ClientError:
    return ClientError(
        Exit.REFUSED,
        "download_too_large",
        f"The tensor has {prod(tensor['shape']):,} cells, too many to save. "
        "List those that you want in a file, and give it with --cells.",
    )


def _refuse(message: str) -> ClientError:
    return ClientError(Exit.REFUSED, "invalid_output", message)
