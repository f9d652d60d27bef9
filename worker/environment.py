"""Keeps a worker from another project's variables and files. Use it before importing Celery."""

import os

# Celery prefers these to its configuration, and imports the modules that some of them name.
_FOREIGN = (
    *("CELERY_", "KOMBU_", "DJANGO_", "_MP_FORK_", "MP_LOG", "MP_MAIN_FILE", "REMAP_SIGTERM"),
    *("FORKED_BY_MULTIPROCESSING", "C_BENCH", "C_IMPDEBUG", "C_STRICT_APP", "C_WARN_APP"),
)


def isolate() -> None:
    for name in list(os.environ):
        if name.startswith(_FOREIGN):
            del os.environ[name]
    # A slot starts as `python -c`, which would look for its imports in the working directory.
    os.environ["PYTHONSAFEPATH"] = "1"
    # A stopping worker leaves the pool's semaphores to their tracker, which would complain of it.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:semaphore_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
