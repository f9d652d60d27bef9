"""The command line and the manual's examples, run as a user runs them."""

import os
import re
import subprocess

from app.cli.processes import TENSORFILL
from tests.support.system import ROOT


def command(*words):
    return [*TENSORFILL, *map(str, words)]


def environment(**settings):
    named = {f"TENSORFILL_{name.upper()}": value for name, value in settings.items()}
    return {**os.environ, **named, "PYTHONPATH": str(ROOT)}


def tensorfill(*words, cwd=None, stdin=None, **settings):
    return subprocess.run(
        command(*words),
        env=environment(**settings),
        cwd=cwd,
        input=stdin,
        capture_output=True,
        text=True,
        timeout=300,
    )


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_examples(blocks, interpreter, folder, url=None, path=None):
    """Run code blocks as one script, against the service at `url`; return what they print."""
    assert blocks
    script = "\n".join(blocks).replace("http://127.0.0.1:8000", url or "")
    variables = environment() | ({"PATH": f"{path}:{os.environ['PATH']}"} if path else {})
    run = subprocess.run(
        [*interpreter, script],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout
