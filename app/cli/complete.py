"""Fill in the gaps of a file, and save the result. Without --url it is done here, and with it on
that service. Ctrl-C cancels the job."""

import argparse
from pathlib import Path

from app.cli import flags, inputs
from app.cli.connection import DEFAULT_URL, add_connection
from app.cli.flags import Json
from app.cli.listing import could_be_an_id
from app.cli.outcome import ClientError, Exit, client_command, print_json
from app.cli.outputs import Outputs, add_outputs
from app.cli.runs import open_run


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [-o OUT] [--url URL] [options]"
    parser.epilog = (
        "Exit codes: 0 done, 1 failed, 2 input or flags refused, 3 service unavailable, "
        "4 key refused, 5 cancelled by someone else, 130 interrupted."
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a table or array with gaps: CSV, Excel, Parquet, Feather, JSON, JSON Lines, NumPy, "
        "MATLAB, netCDF, HDF5, Zarr or .tns; - is standard input; several files are one sample "
        "each",
    )
    add_connection(parser, without_url="none is used")
    parser.add_argument(
        "--detach", action="store_true", help="with --url: print the job's id and do not wait"
    )
    parser.add_argument(
        "--model",
        metavar="JOB_ID|FILE",
        help="fill with an earlier fit: a job on the service, or a file from --save-model, "
        "which is applied here",
    )
    add_outputs(parser, default="NAME-filled.EXT in this folder")
    flags.add_reading(parser)
    flags.add_settings(parser)


@client_command
def run(options: argparse.Namespace) -> None:
    from app.cli.summary import print_job

    settings, query = flags.given(options, flags.SETTINGS), flags.given(options, flags.READING)
    if options.model is not None:
        _place_model(options, settings)
    with inputs.opened(options.files) as (file, name):
        outputs = Outputs(options, inputs.identities([*options.files, options.model]))
        outputs.check_settings(settings)
        if options.detach and (outputs.files or options.cells or not options.url):
            raise _refuse(
                "--detach needs --url, and saves nothing: 'tensorfill jobs download' does."
            )
        query |= {"name": name} if name else {}
        with open_run(options, file, query, options.model) as run:
            if options.detach:
                from app.cli.on_service import ServiceRun

                assert isinstance(run, ServiceRun)
                job = run.submit(settings)
                return print_json(job) if options.json else print(job["id"])
            outputs.check_tensor(run.tensor)
            if not options.output:
                outputs.add_default(run.tensor, run.most_cells)
            outputs.check_size(run.tensor, None if options.url else run.most_cells)
            outputs.read_cells(run.tensor)
            run.solve(settings)
            print_job(run.job, run.tensor, outputs.save(run), as_json=options.json)
    return None


def _place_model(options: argparse.Namespace, settings: Json) -> None:
    """The work is done where the model is."""
    if settings:
        given = flags.flag(min(settings))
        raise _refuse(f"--model keeps the settings of its fit: leave out {given}, or fit again.")
    if options.save_model:
        raise _refuse("--model makes no new model: leave out --save-model, or fit again.")
    if could_be_an_id(options.model) and not Path(options.model).is_file():
        options.url = options.url or DEFAULT_URL
    else:
        inputs.open_input(options.model).close()
        options.url = None


def _refuse(message: str) -> ClientError:
    return ClientError(Exit.REFUSED, "invalid_flags", message)
