"""Run a worker alone. It needs TENSORFILL_BROKER_URL and TENSORFILL_DATABASE_URL, and no disk."""

import argparse
import signal
import sys

from app.cli.common import CommandError, importing, load_config, plain_errors, whole_number


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--concurrency",
        type=whole_number(1, 1024),
        metavar="N",
        help="how many jobs to run at once (default: one a core, at most 4)",
    )


def run(options: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    config = load_config()
    if not (config.broker_url and config.database_url):
        raise CommandError(
            "A worker needs TENSORFILL_BROKER_URL and TENSORFILL_DATABASE_URL, the same as the "
            "API's. To run everything on one machine, use 'tensorfill serve'.",
            exit_code=2,
        )

    from worker import environment

    environment.isolate()

    with importing():
        from app import logs
        from worker import celery_app, resources
        from worker.main import Worker

    logs.configure(config)
    with plain_errors():
        slots = options.concurrency or resources.default_slots()
        Worker(celery_app.backend(), slots).run()
