"""How often the number of components, their spectra and the bad samples are found."""

import argparse
import json
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.fluorescence import fluorescence
from benchmarks.report import publish, table
from solvers import Settings, complete

COUNTS = range(2, 7)
SEEDS = range(20)


@dataclass(frozen=True)
class Run:
    components: int
    chosen: int
    congruence: float
    bad_found: bool
    false_alarms: int


def run(seed: int) -> Run:
    components = COUNTS[seed % len(COUNTS)]
    case = fluorescence(components, seed)
    result = complete(case.data, Settings(split_half="sample", scatter="auto"), axes=case.axes)
    assert result.parafac
    doubted, bad = set(result.parafac.doubtful_samples), set(case.bad)
    congruence = case.congruence(result.parafac.factors)
    done = Run(
        components, len(result.parafac.weights), congruence, bad <= doubted, len(doubted - bad)
    )
    print(seed, done, flush=True)
    return done


def _row(components: int, runs: list[Run]) -> list[object]:
    right = [run for run in runs if run.chosen == components]
    return [
        components,
        f"{len(right)}/{len(runs)}",
        f"{min(run.congruence for run in right):.4f}" if right else "",
        f"{sum(run.bad_found for run in runs)}/{len(runs)}",
        sum(run.false_alarms for run in runs),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", type=int, default=SEEDS, metavar="SEED")
    parser.add_argument(
        "--results",
        type=Path,
        default=Path(tempfile.gettempdir()) / "tensorfill-factors",
        help="where each seed's outcome is kept; the table is written once all are there",
    )
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    for seed in arguments.only:
        (arguments.results / f"{seed}.json").write_text(json.dumps(asdict(run(seed))))
    paths = [arguments.results / f"{seed}.json" for seed in SEEDS]
    if not all(path.exists() for path in paths):
        return
    runs = [Run(**json.loads(path.read_text())) for path in paths]
    headers = ["Components", "Chosen", "Least congruence", "Both flagged", "False flags"]
    rows = [_row(n, [run for run in runs if run.components == n]) for n in COUNTS]
    publish("benchmarks/factors.md", "factors", table(headers, rows))


if __name__ == "__main__":
    main()
