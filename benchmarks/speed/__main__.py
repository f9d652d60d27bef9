"""Measures the solvers and rewrites their sections of docs/benchmarks/speed.md."""

import argparse
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.report import machine, publish, table
from benchmarks.speed.iterations import (
    Profile,
    iteration_seconds,
    product_seconds,
    profile,
    thread_seconds,
)
from benchmarks.speed.races import LARGE, SMALL, Course, race
from benchmarks.speed.timing import duration, name

Case = tuple[tuple[int, ...], tuple[int, ...], float]

CUBES: list[Case] = [((n, n, n), (10, 10, 10), 0.3) for n in (100, 150, 200)]
AWKWARD: list[Case] = [
    ((20000, 10, 10), (4, 4, 4), 0.5),
    ((256, 256, 3), (15, 15, 2), 0.5),
    ((2000, 2000), (20, 20), 0.3),
    ((512, 3, 3, 512), (10, 2, 2, 10), 0.4),
    ((10,) * 6, (2,) * 6, 0.7),
]
GROWING: list[Case] = [((n, n, n), (5, 5, 5), 0.4) for n in (58, 125, 269)]


def races(courses: list[Course]) -> str:
    results = [result for course in courses for result in race(course)]
    return table(
        ["Method", "Problem", "Against", "Its time", "Ours", "Ratio", "Certified"],
        (
            [
                f"`{r.course.method}`" + ("" if r.course.mode is None else f" {r.course.mode}"),
                name(r.course.shape) + f", {r.course.fraction:.0%}",
                r.rival,
                duration(r.rival_seconds),
                duration(r.our_seconds),
                f"**{r.ratio:.1f}x**",
                f"{r.ratio_to_certified:.1f}x",
            ]
            for r in results
        ),
    )


def products() -> str:
    rows = []
    for case in CUBES:
        each, floor = iteration_seconds(*case), product_seconds(case[0])
        rows.append([name(case[0]), duration(each), duration(floor), f"**{each / floor:.2f}x**"])
    return table(["Shape", "One iteration", "Products alone", "Ratio"], rows)


def threads() -> str:
    shape, ranks, _ = CUBES[-1]
    seconds = thread_seconds(shape, ranks)
    row = [name(shape), *map(duration, seconds.values()), f"**{seconds[1] / seconds[2]:.2f}x**"]
    return table(["Shape", "One thread", "Two threads", "Ratio"], [row])


def _profiles(cases: list[Case]) -> str:
    def row(case: Case, p: Profile) -> list[object]:
        return [
            name(case[0]),
            f"{case[2]:.0%}",
            p.iterations,
            f"{p.error:.0e}",
            duration(p.seconds),
            f"{p.peak_bytes / p.cells:.0f}",
        ]

    headers = ["Shape", "Observed", "Iterations", "Error", "Time", "Bytes a cell"]
    return table(headers, (row(case, profile(*case)) for case in cases))


SECTIONS: dict[str, Callable[[], str]] = {
    "races": partial(races, SMALL),
    "cube": partial(races, LARGE),
    "products": products,
    "threads": threads,
    "shapes": lambda: _profiles(AWKWARD + GROWING),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    for section in parser.parse_args().only:
        with threadpool_limits(1):
            markdown = SECTIONS[section]()
        publish("benchmarks/speed.md", f"speed-{section}", markdown)
    publish("benchmarks/speed.md", "speed-machine", f"Measured on {machine()}.")


if __name__ == "__main__":
    main()
