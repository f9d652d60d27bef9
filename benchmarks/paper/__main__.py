"""Repeat the paper's experiments, and publish them in docs/benchmarks/paper.md."""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.paper.experiments import Experiment, Plan, experiments
from benchmarks.paper.findings import compare
from benchmarks.paper.plots import draw


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    plan = Plan(1 if arguments.quick else arguments.seeds, arguments.quick, arguments.data)
    figures = experiments(plan)
    methods = {method for experiment in figures.values() for method in experiment}
    only = set(arguments.only)
    if unknown := only - figures.keys() - methods:
        parser.error(
            f"--only does not know {', '.join(sorted(unknown))}. Figures: {', '.join(figures)}"
            f"{'' if plan.data else ' (more with --data)'}. Methods: {', '.join(sorted(methods))}"
        )
    if not plan.data:
        print("No --data folder: the amino acid figures are left as they are.")

    results = arguments.results / ("quick" if plan.quick else "full")
    for figure, experiment in figures.items():
        if figure not in (only & figures.keys() or figures):
            continue
        folder = results / figure
        if not arguments.redraw:
            wanted = only & methods or methods
            _measure({name: run for name, run in experiment.items() if name in wanted}, folder)
        _present(figure, folder, publish=not plan.quick)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="the folder that holds amino.mat")
    add("--quick", action="store_true", help="a few points and one seed; leaves the docs alone")
    add("--only", nargs="+", default=[], metavar="NAME", help="figures, methods, or both")
    add("--seeds", type=int, default=3, help="runs at each point (default: %(default)s)")
    add("--redraw", action="store_true", help="measure nothing, and use the stored measurements")
    add(
        "--results",
        type=Path,
        metavar="DIR",
        default=Path(tempfile.gettempdir()) / "tensorfill-paper",
        help="where the measurements are kept (default: %(default)s)",
    )
    return parser


def _measure(experiment: Experiment, folder: Path) -> None:
    """Store each method's runs in a file of its own, so that it can be measured again alone."""
    folder.mkdir(parents=True, exist_ok=True)
    for method, measure in experiment.items():
        started = time.process_time()
        with threadpool_limits(1):
            record = {"version": 1, "machine": report.machine(), "rows": list(measure())}
        (folder / f"{method}.json").write_text(json.dumps(record))
        print(f"{folder.name}, {method}: {time.process_time() - started:.1f} s", flush=True)


def _present(figure: str, folder: Path, publish: bool) -> None:
    records = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    if not records:
        print(f"Nothing is measured for {figure} in {folder}.")
        return
    runs = {method: record["rows"] for method, record in records.items()}
    picture = (report.DOCS / "images" if publish else folder) / f"paper-{figure}.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    draw(figure, runs, picture)

    by_seeds = defaultdict(list)
    for method, rows in runs.items():
        by_seeds[len({row["seed"] for row in rows})].append(f"`{method}`")
    usual, *others = sorted(by_seeds, key=lambda seeds: -len(by_seeds[seeds]))
    exceptions = "".join(f" ({seeds} for {', '.join(by_seeds[seeds])})" for seeds in others)
    machines = "; ".join(sorted({record["machine"] for record in records.values()}))
    markdown = report.table(["", "The paper", "Ours"], compare(figure, runs))
    markdown += f"\n\nSeeds: {usual}{exceptions}."
    if publish:
        report.publish("benchmarks/paper.md", figure, markdown)
        report.publish("benchmarks/paper.md", "machine", f"One thread of {machines}.")
    else:
        print(markdown, f"Plot: {picture}", sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
