import json
import sys

import numpy as np
import pytest

from benchmarks import report
from benchmarks.paper import __main__ as paper
from benchmarks.paper.findings import compare
from benchmarks.problems import hide, tucker_problem
from solvers.algebra import unfold


def test_a_generated_problem_has_its_ranks_fraction_and_noise():
    problem = tucker_problem((20, 15, 6), (3, 4, 9), 0.4, seed=0, noise=0.1)
    assert [np.linalg.matrix_rank(unfold(problem.truth, k)) for k in range(3)] == [3, 4, 6]
    assert problem.hidden.mean() == pytest.approx(0.6)
    noise = np.nanstd(problem.data - problem.truth) / problem.truth.std()
    assert noise == pytest.approx(0.1, rel=0.1)


def test_only_hidden_cells_with_a_known_value_are_scored():
    truth = np.arange(1.0, 13).reshape(3, 4)
    truth[0, :2] = np.nan
    problem = hide(truth, 0.5, seed=0)
    assert problem.hidden.sum() == 5
    assert problem.error(np.where(problem.hidden, 1.5 * truth, 1e9)) == pytest.approx(0.5)


def test_a_method_recovers_only_from_where_its_error_stays_low():
    errors = {0.2: 0.5, 0.4: 1e-3, 0.6: 0.02, 0.8: 1e-3}
    runs = {"mixture": [{"fraction": at, "error": error} for at, error in errors.items()]}
    ours = {subject: words for subject, _, words in compare("one-mode", runs)}
    assert (ours["`mixture`"], ours["`auto`"]) == ("recovers from 80%", "not measured")


def test_a_quick_run_measures_and_draws_without_touching_the_docs(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "DOCS", tmp_path / "docs")
    options = ["--quick", "--only", "all-modes", "constraint", "--results", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["paper", *options])
    paper.main()
    folder = tmp_path / "quick" / "all-modes"
    assert {path.name for path in folder.iterdir()} == {"constraint.json", "paper-all-modes.png"}
    rows = json.loads((folder / "constraint.json").read_text())["rows"]
    assert [row["error"] < 0.01 for row in rows] == [False, True, True]
    assert not report.DOCS.exists()
