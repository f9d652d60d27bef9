"""List, show, cancel, download or delete the jobs of a running service. A job's id can be cut
short, as the list shows it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING

from app.cli.common import whole_number
from app.cli.connection import add_connection, connect
from app.cli.flags import Json
from app.cli.outcome import ClientError, Exit, client_command, note, print_json
from app.cli.outputs import Outputs, add_outputs
from app.cli.report import figure, print_job
from app.cli.running import OWN_UPLOAD, succeeded, wait
from app.cli.terminal import ProgressBar, plain

if TYPE_CHECKING:
    from app.cli.client import Client

_DEFAULT_URL = "http://127.0.0.1:8000"
_STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")
_ID_DIGITS, _SHOWN_DIGITS, _LEAST_DIGITS = 32, 12, 4
_LARGEST_PAGE = 1000
_LISTED = 20


def arguments(parser: argparse.ArgumentParser) -> None:
    add_connection(parser, without_url=_DEFAULT_URL)
    parser.set_defaults(action=_list, status=None, limit=_LISTED)
    subparsers = parser.add_subparsers(title="actions", metavar="ACTION")
    actions = {}
    for action in (_list, _show, _cancel, _download, _delete):
        name = action.__name__.removeprefix("_")
        actions[name] = subparsers.add_parser(name, help=action.__doc__, description=action.__doc__)
        actions[name].set_defaults(action=action)
        if action is not _list:
            actions[name].add_argument("id", metavar="ID", help="the job's id, or how it begins")
        add_connection(actions[name], without_url=_DEFAULT_URL, repeated=True)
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
    options.bar = ProgressBar(wanted=not options.quiet)
    with connect(options.url or _DEFAULT_URL, options.api_key, options.bar) as client:
        options.action(client, options)


def _list(client: Client, options: argparse.Namespace) -> None:
    """list the newest jobs (the default)"""
    pages = _items(
        client, "/v1/jobs", status=options.status, limit=min(options.limit, _LARGEST_PAGE)
    )
    jobs = list(islice(pages, options.limit))
    if options.json:
        print_json({"items": jobs})
    elif not jobs:
        note(f"There are no {options.status + ' ' if options.status else ''}jobs.")
    else:
        tensors = client.get("/v1/tensors", limit=_LARGEST_PAGE)["items"]
        names = {tensor["id"]: tensor["name"] for tensor in tensors}
        rows = [["ID", "CREATED", "STATUS", "METHOD", "RANKS", "RMSE", "DATA"]]
        rows += [_row(job, names.get(job["tensor_id"])) for job in jobs]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print(plain("  ".join(map(str.ljust, row, widths)).rstrip()))


def _row(job: Json, name: str | None) -> list[str]:
    result = job["result"] or {}
    return [
        job["id"][:_SHOWN_DIGITS],
        _local_time(job["created_at"]),
        job["status"],
        job["settings"]["method"],
        ",".join(map(str, result.get("ranks", []))) or "-",
        figure(result["validation"]["rmse"]) if result.get("validation") else "-",
        name or "-",
    ]


def _show(client: Client, options: argparse.Namespace) -> None:
    """show a job's state, ranks, estimated error and warnings"""
    job = _find(client, options.id)
    heading = [("Job", job["id"]), ("Created", _local_time(job["created_at"]))]
    heading.append(("Status", job["status"]))
    print_job(job, client.get(job["links"]["tensor"]), {}, as_json=options.json, before=heading)


def _cancel(client: Client, options: argparse.Namespace) -> None:
    """stop a queued or running job"""
    job = client.cancel(_find(client, options.id)["id"])
    print_json(job) if options.json else print(f"Cancelled job {job['id']}.")


def _download(client: Client, options: argparse.Namespace) -> None:
    """save a job's results, first waiting for it to end"""
    outputs = Outputs(options)
    if options.components and not options.factors:
        raise ClientError(Exit.REFUSED, "invalid_flags", "--components needs --factors.")
    job = _find(client, options.id)
    tensor = client.get(job["links"]["tensor"])
    outputs.check_tensor(tensor)
    job = succeeded(wait(client, job, options.bar))
    if not outputs.files:
        outputs.add_default(tensor)
    print_job(job, tensor, outputs.save(client, job, tensor, options.bar), as_json=options.json)


def _delete(client: Client, options: argparse.Namespace) -> None:
    """delete a job and its results, and the upload that 'complete' made for it"""
    job = _find(client, options.id)
    client.call("DELETE", job["links"]["self"])
    if job["metadata"] == OWN_UPLOAD:
        client.discard_tensor(job["tensor_id"])
    print_json({"id": job["id"]}) if options.json else print(f"Deleted job {job['id']}.")


def _find(client: Client, start: str) -> Json:
    if len(start) < _LEAST_DIGITS or start.strip("0123456789abcdef"):
        message = f"{start!r} is not a job's id, nor its first {_LEAST_DIGITS} or more characters."
        raise ClientError(Exit.REFUSED, "invalid_flags", message)
    if len(start) >= _ID_DIGITS:
        return client.get(f"/v1/jobs/{start}")
    jobs = _items(client, "/v1/jobs", limit=_LARGEST_PAGE)
    # As many digits as the list shows will not match twice, so the search can end at the first.
    most = 1 if len(start) >= _SHOWN_DIGITS else 2
    found = list(islice((job for job in jobs if job["id"].startswith(start)), most))
    if not found:
        raise ClientError(Exit.REFUSED, "not_found", f"No job's id begins with {start}.")
    if len(found) > 1:
        raise ClientError(Exit.REFUSED, "ambiguous_id", f"Several jobs' ids begin with {start}.")
    return found[0]


def _items(client: Client, path: str, **query: object) -> Iterator[Json]:
    cursor = None
    while True:
        page = client.get(path, cursor=cursor, **query)
        yield from page["items"]
        if not (cursor := page["next_cursor"]):
            return


def _local_time(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M}"
