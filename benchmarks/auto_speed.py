"""Times `auto` against an earlier revision, side by side, for docs/benchmarks/auto-speed.md."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import numpy as np
from scipy.signal import lfilter

from benchmarks.accuracy.cases import Case, bundled_cases, folder_cases
from benchmarks.accuracy.generated import RANKS, SHAPE
from benchmarks.problems import Problem, hide, load_hangzhou, tucker_problem
from benchmarks.report import machine, publish
from solvers.algebra import multi_mode_product

ROOT = Path(__file__).resolve().parent.parent
PAGE = "benchmarks/auto-speed.md"
_LARGE_SIDE = 216
_USUAL_ROWS, _SENSORS = 8760, 12
# Below this relative error a tensor is recovered, and what is left is rounding.
_EXACT = 1e-6

# Each revision runs this in a process of its own. SciPy and a first, small job are not timed.
_SOLVE = """
import json, sys, time
import numpy as np
import scipy.fft, scipy.interpolate, scipy.linalg, scipy.sparse
from solvers import Settings, complete

def memory(field):
    lines = open("/proc/self/status").read().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))

settings = Settings(parafac_components=0)
complete([[1.0, 2.1], [3.3, np.nan], [5.2, 9.9]], settings)
idle = memory("VmRSS")
data = np.load(sys.argv[1])
started = time.perf_counter()
fitted = complete(data, settings).fitted
print(json.dumps([time.perf_counter() - started, (memory("VmHWM") - idle) / data.size]))
np.save(sys.argv[2], fitted)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    bytes_a_cell: float
    error: float


def run(code: Path, problem: Problem, threads: int) -> Timing:
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    with TemporaryDirectory() as folder:
        given, answer = Path(folder, "data.npy"), Path(folder, "fitted.npy")
        np.save(given, problem.data)
        output = subprocess.check_output(
            [sys.executable, "-c", _SOLVE, given, answer],
            cwd=code,
            env=os.environ | limits | {"PYTHONPATH": str(code)},
        )
        fitted = np.load(answer)
    # A slice without any observed cell may stay empty, and is then not scored.
    scored = Problem(np.where(np.isnan(fitted), np.nan, problem.truth), problem.data)
    seconds, bytes_a_cell = json.loads(output)
    return Timing(seconds, bytes_a_cell, max(scored.error(fitted), _EXACT))


def compare(old: Path, problems: dict[str, Problem]) -> str:
    """The earlier revision is timed once, as it keeps tensors of these sizes on one thread."""
    ratios = []
    for name, problem in problems.items():
        before, two, one = run(old, problem, 2), run(ROOT, problem, 2), run(ROOT, problem, 1)
        if two.error != one.error:
            raise SystemExit(f"{name}: the answer depends on the number of threads")
        ratios.append(
            (before.seconds / two.seconds, before.seconds / one.seconds, two.error / before.error)
        )
        seconds = ", ".join(f"{timing.seconds:.2f}" for timing in (before, two, one))
        print(f"{name}: {seconds} s; error x {ratios[-1][2]:.3f}", flush=True)
    on_two, on_one, errors = zip(*ratios, strict=True)
    return (
        f"**{geometric_mean(on_two):.1f}** times as fast on two cores, "
        f"**{geometric_mean(on_one):.1f}** on one; "
        f"error ratio {geometric_mean(errors):.3f}, worst {max(errors):.3f}."
    )


def large(old: Path) -> str:
    """A smooth tensor whose spectra fall gradually, with a tenth of noise and half observed."""
    rng, waves = np.random.default_rng(0), np.arange(30)
    angles = np.outer(np.linspace(0, 2.2, _LARGE_SIDE), waves)
    factors = [np.cos(angles + rng.uniform(0, 6, len(waves))) / (1 + waves) for _ in range(3)]
    truth = multi_mode_product(rng.standard_normal((len(waves),) * 3), factors)
    noise = 0.1 * truth.std() * rng.standard_normal(truth.shape)
    problem = hide(truth + noise, 0.5, seed=0)
    before, now = run(old, problem, 2), run(ROOT, problem, 2)
    return (
        f"{_LARGE_SIDE}^3 cells, two cores: **{before.seconds / now.seconds:.1f}** times as fast "
        f"({now.seconds:.0f} s); {now.bytes_a_cell:.0f} bytes a cell against "
        f"{before.bytes_a_cell:.0f}; error ratio {now.error / before.error:.3f}."
    )


def rows(old: Path) -> str:
    """Related sensors with a daily cycle, for a year of hours and for ten."""
    timings = []
    for count in (_USUAL_ROWS, 10 * _USUAL_ROWS):
        rng = np.random.default_rng(0)
        weather = lfilter([0.3], [1, -0.95], rng.standard_normal((count, 3)), axis=0)
        causes = np.column_stack([weather, np.sin(2 * np.pi * np.arange(count) / 24)])
        truth = causes @ np.random.default_rng(1).standard_normal((4, _SENSORS))
        problem = hide(truth + 0.2 * rng.standard_normal(truth.shape), 0.9, seed=0)
        timings.append((run(old, problem, 2), run(ROOT, problem, 2)))
    (before, usual), (long_before, long) = timings
    return (
        f"{_USUAL_ROWS:,} rows of {_SENSORS} sensors: {usual.seconds:.0f} s. Ten times the rows: "
        f"**{long.seconds / usual.seconds:.1f}** times that, {long.bytes_a_cell:.0f} bytes a cell. "
        f"{before.seconds / usual.seconds:.1f} and {long_before.seconds / long.seconds:.1f} "
        "times as fast; "
        f"error ratios {usual.error / before.error:.3f} and {long.error / long_before.error:.3f}."
    )


def generated() -> dict[str, Problem]:
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    return {
        "exact, 10%": tucker_problem(SHAPE, RANKS, 0.1, 0),
        "exact, 4.5%": tucker_problem(SHAPE, RANKS, 0.045, 0),
        "noisy": tucker_problem(SHAPE, RANKS, 0.2, 0, noise=0.1),
        "one low mode": tucker_problem(SHAPE, (50, 50, 5), 0.6, 0),
        "pure noise": hide(noise, 0.5, 0),
    }


def _named(cases: list[Case]) -> dict[str, Problem]:
    return {f"{case.name}, {case.gaps}": case.problem for case in cases}


SECTIONS: dict[str, tuple[str, Callable[[Path], dict[str, Problem]]]] = {
    "hangzhou": ("Hangzhou", load_hangzhou),
    "measured": ("Spectra, statistics and climate", lambda data: _named(folder_cases(data))),
    "bundled": ("TensorLy's data", lambda _: _named(bundled_cases())),
    "generated": ("Generated", lambda _: generated()),
}

SIZES = {"large": large, "rows": rows}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.auto_speed", description=__doc__)
    parser.add_argument("--against", default="6646c5a", metavar="REVISION")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=[*SECTIONS, *SIZES])
    parser.add_argument("--masks", nargs="+", help="of Hangzhou's masks, only these")
    arguments = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", arguments.against, "solvers"], cwd=ROOT)
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for section in arguments.only or [*SECTIONS, *SIZES]:
            if section in ("hangzhou", "measured") and not arguments.data:
                print(f"Skipped {section}: it needs --data.")
                continue
            if section in SIZES:
                line = SIZES[section](Path(folder))
            else:
                title, load = SECTIONS[section]
                problems = load(arguments.data)
                covered = f"{len(problems)} cases"
                if section == "hangzhou" and arguments.masks:
                    problems = {name: problems[name] for name in arguments.masks}
                    covered = ", ".join(f"`{name}`" for name in problems)
                line = f"{title} ({covered}): {compare(Path(folder), problems)}"
            publish(PAGE, f"auto-speed-{section}", f"- {line}")
    publish(PAGE, "auto-speed-machine", f"Against {arguments.against}, on {machine()}.")


if __name__ == "__main__":
    main()
