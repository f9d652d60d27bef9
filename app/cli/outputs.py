"""The files that can be saved from a job."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.destination import Destination, extensions, unused_name
from app.cli.flags import Json, flag
from app.cli.outcome import ClientError, Exit
from app.cli.progress import transfer
from app.cli.terminal import ProgressBar

if TYPE_CHECKING:
    from app.cli.client import Client

TENSOR_FORMATS = ("csv", "xlsx", "parquet", "npy", "npz", "mat", "nc", "json")
FACTOR_FORMATS = ("csv", "npz", "mat", "json")
PICTURE_FORMATS = ("png", "svg", "pdf")

# In the order in which they are saved: the completion first, so that no other failure costs it.
_KINDS = {
    "output": ("the completed data", TENSOR_FORMATS),
    "lower": ("the lower end of each cell's 90%% interval", TENSOR_FORMATS),
    "upper": ("the upper end", TENSOR_FORMATS),
    "tucker": ("the Tucker core and factors", FACTOR_FORMATS),
    "factors": ("the PARAFAC factors", FACTOR_FORMATS),
    "plot": ("a one-page summary picture", PICTURE_FORMATS),
}
_BOUNDS = ("lower", "upper")


def add_outputs(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("what to save", "A name's extension chooses the format.")
    for kind, (what, formats) in _KINDS.items():
        names, text = [flag(kind)], what if kind in _BOUNDS else f"{what}: {extensions(formats)}"
        if kind == "output":
            names, text = ["-o", *names], f"{text} (default: {default})"
        group.add_argument(*names, type=Path, metavar="FILE", help=text)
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

    def __init__(self, options: argparse.Namespace, source: os.stat_result | None = None) -> None:
        self._options, self._source = options, source
        self.files: dict[str, Destination] = {}
        for kind in _KINDS:
            if (name := getattr(options, kind)) is not None:
                self._add(kind, name)

    def _add(self, kind: str, name: Path) -> None:
        file = Destination.checked(name, flag(kind), _KINDS[kind][1], self._source)
        for other, taken in self.files.items():
            if taken.target == file.target:
                raise _refuse(f"{flag(other)} and {flag(kind)} name the same file, {name}.")
        self.files[kind] = file

    def check_settings(self, settings: Json) -> None:
        """Refuse to save what a job with these settings would not compute."""
        if "factors" in self.files and settings.get("parafac_components") == 0:
            raise _refuse("--factors needs PARAFAC, which --parafac-components 0 skips.")
        holds_out = settings.get("method", "auto") == "auto" or settings.get("holdout")
        if self.files.keys() & _BOUNDS and not holds_out:
            raise _refuse("--lower and --upper need held-out cells: add --holdout 0.1.")

    def check_tensor(self, tensor: Json) -> None:
        """Refuse a format that cannot hold this tensor."""
        for kind in ("output", *_BOUNDS):
            if (file := self.files.get(kind)) and (fault := self._fault(file.format, tensor)):
                raise _refuse(f"{flag(kind)} {file.name}: {fault}")

    def add_default(self, tensor: Json) -> None:
        """Save the completion in the working folder, named after the input and in its format."""
        from app.formats import Reading, format_like

        format = format_like(Reading(format=tensor["reading"]["format"]))
        if self._fault(format, tensor):
            format = "npz"
        # The name comes from the service, so it must not be able to choose a folder.
        name = Path(tensor["name"] or "").name.removesuffix(".gz").removesuffix(".zip")
        stem = re.sub(r"[^\w .+-]", "_", Path(name).stem).lstrip(".-")[:50] or "tensor"
        self._add("output", unused_name(f"{stem}-filled", format))

    def _fault(self, format: Any, tensor: Json) -> str | None:
        """Why the service would refuse to write this format: its writers say so before reading."""
        import numpy as np

        from app.formats import DenseCells, Dim, FormatError, Reading, write_tensor

        cells = DenseCells(tuple(tensor["shape"]), np.empty(0))
        dims = [Dim(name=dim["name"], labels=dim["labels"]) for dim in tensor["dims"]]
        reading = Reading(format=tensor["reading"]["format"], table=tensor["reading"]["table"])
        try:
            write_tensor(format, cells, cells, dims, reading, table=self._options.output_table)
        except FormatError as error:
            return str(error).replace("`table`", "--output-table")
        return None

    def save(self, client: Client, job: Json, tensor: Json, bar: ProgressBar) -> dict[str, str]:
        """Write every file, and return their names by kind."""
        saved: dict[str, str] = {}
        for kind in filter(self.files.__contains__, _KINDS):
            destination = self.files[kind]
            try:
                with bar.showing(f"saving {flag(kind)}"), destination.writing() as file:
                    if kind == "plot":
                        from app.cli.picture import save_picture

                        save_picture(client, job, tensor, file, destination.format)
                    else:
                        route, query = self._request(kind, destination.format)
                        path = f"{job['links']['self']}/{route}"
                        client.download(path, query, file, transfer(bar, "downloading"))
            except ClientError as error:
                error.document = job | {"outputs": saved}
                if saved:
                    error.add_note(f"Saved before that: {', '.join(saved.values())}.")
                raise
            saved[kind] = str(destination.name)
        return saved

    def _request(self, kind: str, format: str) -> tuple[str, Json]:
        query: Json = {"format": format}
        if kind == "tucker":
            return "tucker", query
        if kind == "factors":
            components = getattr(self._options, "components", None)
            return "parafac", query | ({"components": components} if components else {})
        query["observed"] = self._options.observed
        if kind in _BOUNDS:
            query["bound"] = kind
        if self._options.output_table:
            query["table"] = self._options.output_table
        return "completed", query


def _refuse(message: str) -> ClientError:
    return ClientError(Exit.REFUSED, "invalid_output", message)
