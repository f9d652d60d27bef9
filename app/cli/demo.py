"""Fill in a generated example, a month of hourly air quality at twelve sites, and compare the
service's estimate of its error with the true error."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli import flags
from app.cli.connection import add_connection
from app.cli.flags import Json
from app.cli.outcome import client_command
from app.cli.outputs import Outputs, add_outputs
from app.cli.runs import Run, open_run

if TYPE_CHECKING:
    from app.example import Example
    from tensorfill.report import Row


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--plot FILE] [--url URL] [options]"
    add_connection(parser, without_url="none is used")
    add_outputs(parser, default="not saved")
    flags.add_settings(parser)


@client_command
def run(options: argparse.Namespace) -> None:
    from app.cli.summary import print_job
    from app.example import FILE_NAME, make_example

    example, settings = make_example(), flags.given(options, flags.SETTINGS)
    outputs = Outputs(options)
    outputs.check_settings(settings)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, FILE_NAME)).write_bytes(example.csv())
        with path.open("rb") as file, open_run(options, file, {"name": FILE_NAME}) as run:
            outputs.check_tensor(run.tensor)
            outputs.read_cells(run.tensor)
            run.solve(settings)
            truth, saved = _score(run, example), outputs.save(run)
    job = run.job | {"truth": truth}
    print_job(job, run.tensor, saved, as_json=options.json, after=_rows(truth))


def _score(run: Run, example: Example) -> Json:
    """Compare the filled cells with the values that were taken out."""
    import numpy as np

    from app.formats import Dim, label_indices

    gaps = np.isnan(example.data)
    labels = [
        [names[index] for names, index in zip(example.dims.values(), cell, strict=True)]
        for cell in np.argwhere(gaps)
    ]
    dims = list(map(Dim.model_validate, run.tensor["dims"]))
    entries = run.solution.entries(label_indices(dims, run.tensor["shape"], labels))
    truth = example.truth[gaps]
    errors = entries.values - truth
    coverage = None
    if entries.lower is not None and entries.upper is not None:
        coverage = float(np.mean((entries.lower <= truth) & (truth <= entries.upper)))
    return {
        "cells": len(truth),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "relative_error": float(np.linalg.norm(errors) / np.linalg.norm(truth)),
        "coverage": coverage,
    }


def _rows(truth: Json) -> list[Row]:
    from tensorfill.report import figure, percent

    error = f"RMSE {figure(truth['rmse'])} ({percent(truth['relative_error'])} relative)"
    rows: list[Row] = [("True error", f"{error} on the {truth['cells']:,} gaps")]
    if truth["coverage"] is not None:
        rows.append(("90% intervals", f"hold {percent(truth['coverage'])} of the true values"))
    return rows
