"""The manual's examples run, its links lead somewhere, and its lists are complete."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

from app.config import Config
from app.example import make_example
from app.formats import ReadOptions
from tests.support.commands import examples, run_examples
from tests.support.system import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_readmes_job_lines(service, tmp_path):
    (tmp_path / "data.csv").write_bytes(make_example().csv())
    lines = "".join(examples("README.md", "sh")).splitlines()
    lines = [line for line in lines if line.startswith(("tensorfill", "python", "curl"))]
    shown = run_examples(lines, ["sh", "-ec"], tmp_path, service.url, Path(sys.executable).parent)
    report, _, reply = shown.rpartition("\n")
    assert "[4, 4, 4]" in report
    assert json.loads(reply)["result"]["ranks"] == [4, 4, 4]
    assert (tmp_path / "filled.csv").read_text().count(",true") == 2231


def test_the_librarys_example(tmp_path):
    blocks = [*examples("docs/methods.md", "python"), "print(result.summary.stop_reason)"]
    assert run_examples(blocks, [sys.executable, "-c"], tmp_path) == "converged\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_measured_section_is_empty(page):
    text = re.sub(r"`[^`\n]+`", "code", page.read_text())
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert re.findall(r"<!-- (\S+) -->\s*<!-- /\1", text) == []


def test_every_setting_and_reading_option_is_listed():
    operations, formats = ((ROOT / f"docs/{n}.md").read_text() for n in ("operations", "formats"))
    listed = re.findall(r"^\| `(?:TENSORFILL_)?([A-Z_]+)`", operations + formats, re.MULTILINE)
    assert sorted(listed) == sorted(name.upper() for name in Config.model_fields)
    assert [name for name in ReadOptions.model_fields if f"\n| `{name}` |" not in formats] == []
