"""Fill in a generated example, a month of hourly air quality at twelve sites, and compare the
service's estimate of its error with the true error."""

from __future__ import annotations

import argparse
import tempfile
from typing import TYPE_CHECKING

from app.cli import flags
from app.cli.connection import add_connection, connect
from app.cli.flags import Json
from app.cli.outcome import client_command
from app.cli.outputs import Outputs, add_outputs
from app.cli.report import Row, figure, percent, print_job
from app.cli.running import solve, uploaded
from app.cli.terminal import ProgressBar

if TYPE_CHECKING:
    from app.cli.client import Client
    from app.example import Example


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--plot FILE] [--url URL] [options]"
    add_connection(parser, without_url="a service of its own")
    add_outputs(parser, default="not saved")
    flags.add_settings(parser)


@client_command
def run(options: argparse.Namespace) -> None:
    from app.example import FILE_NAME, make_example

    example, settings = make_example(), flags.given(options, flags.SETTINGS)
    outputs, bar = Outputs(options), ProgressBar(wanted=not options.quiet)
    outputs.check_settings(settings)
    with tempfile.TemporaryFile() as file, connect(options.url, options.api_key, bar) as client:
        file.write(example.csv())
        file.seek(0)
        with uploaded(client, file, {"name": FILE_NAME}, bar) as tensor:
            outputs.check_tensor(tensor)
            job = solve(client, tensor, settings, bar, quiet=options.quiet)
        truth = _score(client, job, example)
        saved = outputs.save(client, job, tensor, bar)
        print_job(job | {"truth": truth}, tensor, saved, as_json=options.json, after=_rows(truth))


def _score(client: Client, job: Json, example: Example) -> Json:
    """Compare the filled cells with the values that were taken out."""
    import numpy as np

    gaps = np.isnan(example.data)
    labels = [
        [names[index] for names, index in zip(example.dims.values(), cell, strict=True)]
        for cell in np.argwhere(gaps)
    ]
    entries = client.call("POST", job["links"]["entries"], json={"labels": labels})
    truth = example.truth[gaps]
    errors = np.array(entries["values"]) - truth
    coverage = None
    if entries["lower"]:
        coverage = float(np.mean((entries["lower"] <= truth) & (truth <= entries["upper"])))
    return {
        "cells": len(truth),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "relative_error": float(np.linalg.norm(errors) / np.linalg.norm(truth)),
        "coverage": coverage,
    }


def _rows(truth: Json) -> list[Row]:
    error = f"RMSE {figure(truth['rmse'])} ({percent(truth['relative_error'])} relative)"
    rows = [("True error", f"{error} on the {truth['cells']:,} gaps")]
    if truth["coverage"] is not None:
        rows.append(("90% intervals", f"hold {percent(truth['coverage'])} of the true values"))
    return rows
