"""Fill in the gaps of a file: upload it, follow the job and save the result. Without --url, a
service is started for this one job. Ctrl-C cancels the job."""

import argparse
import os
import sys
from pathlib import Path
from typing import BinaryIO

from app.cli import flags
from app.cli.connection import add_connection, connect
from app.cli.outcome import ClientError, Exit, client_command, print_json
from app.cli.outputs import Outputs, add_outputs
from app.cli.report import print_job
from app.cli.running import OWN_UPLOAD, solve, uploaded
from app.cli.terminal import ProgressBar


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [-o OUT] [--url URL] [options]"
    parser.epilog = (
        "Exit codes: 0 done, 1 failed, 2 input or flags refused, 3 service unavailable, "
        "4 key refused, 5 cancelled by someone else, 130 interrupted."
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table or array with gaps: CSV, Excel, Parquet, NumPy, MATLAB, netCDF, HDF5, JSON "
        "or .tns; - is standard input",
    )
    add_connection(parser, without_url="a service of its own")
    parser.add_argument(
        "--detach", action="store_true", help="with --url: print the job's id and do not wait"
    )
    add_outputs(parser, default="NAME-filled.EXT in this folder")
    flags.add_reading(parser)
    flags.add_settings(parser)


@client_command
def run(options: argparse.Namespace) -> None:
    settings, query = flags.given(options, flags.SETTINGS), flags.given(options, flags.READING)
    if options.file != "-":
        query["name"] = Path(options.file).name
    bar = ProgressBar(wanted=not options.quiet)
    with _open(options.file) as file:
        outputs = Outputs(options, source=os.fstat(file.fileno()))
        outputs.check_settings(settings)
        if options.detach and (outputs.files or not options.url):
            message = "--detach needs --url, and saves nothing: 'tensorfill jobs download' does."
            raise ClientError(Exit.REFUSED, "invalid_flags", message)

        with connect(options.url, options.api_key, bar) as client:
            with uploaded(client, file, query, bar) as tensor:
                if options.detach:
                    job = client.submit(tensor["id"], settings, OWN_UPLOAD)
                    return print_json(job) if options.json else print(job["id"])
                outputs.check_tensor(tensor)
                if not options.output:
                    outputs.add_default(tensor)
                job = solve(client, tensor, settings, bar, quiet=options.quiet)
            print_job(job, tensor, outputs.save(client, job, tensor, bar), as_json=options.json)
    return None


def _open(name: str) -> BinaryIO:
    try:
        return sys.stdin.buffer if name == "-" else Path(name).open("rb")
    except OSError as error:
        message = f"Cannot read {name}: {error.strerror}."
        raise ClientError(Exit.REFUSED, "unreadable_input", message) from None
