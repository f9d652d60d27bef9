"""List, show, cancel, download or delete the jobs of a running service. A job's id can be cut
short, as the list shows it."""

from __future__ import annotations

import argparse
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING

from app.cli.common import whole_number
from app.cli.connection import DEFAULT_URL, add_connection, connect, display
from app.cli.flags import Json
from app.cli.listing import LARGEST_PAGE, SHOWN_DIGITS, find_job, items
from app.cli.outcome import ClientError, Exit, client_command, note, print_json
from app.cli.outputs import Outputs, add_outputs

if TYPE_CHECKING:
    from tensorfill.service import Service

_STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")
_LISTED = 20


def arguments(parser: argparse.ArgumentParser) -> None:
    add_connection(parser, without_url=DEFAULT_URL)
    parser.set_defaults(action=_list, status=None, limit=_LISTED)
    subparsers = parser.add_subparsers(title="actions", metavar="ACTION")
    actions = {}
    for action in (_list, _show, _cancel, _download, _delete):
        name = action.__name__.removeprefix("_")
        actions[name] = subparsers.add_parser(name, help=action.__doc__, description=action.__doc__)
        actions[name].set_defaults(action=action)
        if action is not _list:
            actions[name].add_argument("id", metavar="ID", help="the job's id, or how it begins")
        add_connection(actions[name], without_url=DEFAULT_URL, repeated=True)
    actions["list"].add_argument("--status", choices=_STATUSES, help="only jobs in this state")
    actions["list"].add_argument(
        "--limit",
        type=whole_number(1, 10**9),
        default=_LISTED,
        metavar="N",
        help=f"the most jobs to list (default: {_LISTED})",
    )
    actions["download"].add_argument(
        "--components",
        type=whole_number(1, 50),
        metavar="N",
        help="refit --factors with this many components, without solving again",
    )
    add_outputs(actions["download"], default="NAME-filled.EXT, if no other file is asked for")


@client_command
def run(options: argparse.Namespace) -> None:
    with connect(options) as service:
        options.action(service, options)


def _list(service: Service, options: argparse.Namespace) -> None:
    """list the newest jobs (the default)"""
    from tensorfill.report import aligned

    pages = items(
        service, "/v1/jobs", status=options.status, limit=min(options.limit, LARGEST_PAGE)
    )
    jobs = list(islice(pages, options.limit))
    if options.json:
        print_json({"items": jobs})
    elif not jobs:
        note(f"There are no {options.status + ' ' if options.status else ''}jobs.")
    else:
        tensors = service.get("/v1/tensors", limit=LARGEST_PAGE)["items"]
        names = {tensor["id"]: tensor["name"] for tensor in tensors}
        rows = [["ID", "CREATED", "STATUS", "METHOD", "RANKS", "RMSE", "DATA"]]
        rows += [_row(job, names.get(job["tensor_id"])) for job in jobs]
        print("\n".join(aligned(rows)))


def _row(job: Json, name: str | None) -> list[str]:
    from tensorfill.report import figure

    result = job["result"] or {}
    validation = result.get("validation")
    error = figure(validation["rmse"]) if validation else "-"
    if validation and len(validation.get("by_variable", [])) > 1:
        error = "several"
    return [
        job["id"][:SHOWN_DIGITS],
        _local_time(job["created_at"]),
        job["status"],
        job["settings"]["method"],
        ",".join(map(str, result.get("ranks", []))) or "-",
        error,
        name or "-",
    ]


def _show(service: Service, options: argparse.Namespace) -> None:
    """show a job's state, ranks, estimated error and warnings"""
    from app.cli.summary import print_job

    job = find_job(service, options.id)
    heading = [("Job", job["id"]), ("Created", _local_time(job["created_at"]))]
    heading.append(("Status", job["status"]))
    print_job(job, service.get(job["links"]["tensor"]), {}, as_json=options.json, before=heading)


def _cancel(service: Service, options: argparse.Namespace) -> None:
    """stop a queued or running job"""
    job = service.cancel(find_job(service, options.id)["id"])
    print_json(job) if options.json else print(f"Cancelled job {job['id']}.")


def _download(service: Service, options: argparse.Namespace) -> None:
    """save a job's results, first waiting for it to end"""
    from app.cli.on_service import ServiceRun
    from app.cli.summary import print_job

    outputs = Outputs(options)
    if options.components and not options.factors:
        raise ClientError(Exit.REFUSED, "invalid_flags", "--components needs --factors.")
    job = find_job(service, options.id)
    run = ServiceRun(service, service.get(job["links"]["tensor"]), display(options))
    outputs.check_tensor(run.tensor)
    if not outputs.files:
        outputs.add_default(run.tensor, run.most_cells)
    outputs.read_cells(run.tensor)
    run.wait(job)
    print_job(run.job, run.tensor, outputs.save(run), as_json=options.json)


def _delete(service: Service, options: argparse.Namespace) -> None:
    """delete a job and its results, and the upload that 'complete' made for it"""
    from tensorfill.remote import delete

    delete(service, job := find_job(service, options.id))
    print_json({"id": job["id"]}) if options.json else print(f"Deleted job {job['id']}.")


def _local_time(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M}"
