"""Manage API keys. Once one has been made, every request needs one."""

import argparse
import sys

from app.cli.common import add_data_dir, open_database


def arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    create = actions.add_parser("create", help="make a key and print it, this once")
    create.add_argument(
        "owner",
        nargs="?",
        help="whose tensors and jobs the key sees (default: 'default', who owns whatever was "
        "stored before there were keys)",
    )
    create.add_argument("--owner", dest="named_owner", metavar="OWNER", help="the same, as a flag")
    create.add_argument("--name", default="", help="a note on what the key is for")
    listing = actions.add_parser("list", help="show every key, without its secret")
    revoke = actions.add_parser("revoke", help="stop a key from working, at once")
    revoke.add_argument("id", help="the key's id, as listed, or the key itself")
    for action in (create, listing, revoke):
        add_data_dir(action)


def run(options: argparse.Namespace) -> None:
    from app.store.keys import DEFAULT_OWNER, Keys

    with open_database(options, create=options.action == "create") as database:
        keys = Keys(database)
        if options.action == "create":
            owner = options.named_owner or options.owner or DEFAULT_OWNER
            key, token = keys.create(owner, options.name)
            place = f" in {database.file}" if database.file else ""
            print(f"Key {key.id} for {owner}{place}. It cannot be shown again:", file=sys.stderr)
            print(token)
        elif options.action == "revoke":
            key = keys.revoke(options.id)
            print(f"Revoked key {key.id} of {key.owner}.")
        else:
            print(f"{'ID':12}  {'CREATED':10}  {'STATE':7}  {'OWNER':16}  NAME")
            for key in keys.all():
                state = "revoked" if key.revoked_at else "active"
                print(f"{key.id}  {key.created_at:%Y-%m-%d}  {state:7}  {key.owner:16}  {key.name}")
