"""Measures the solvers and rewrites their sections of docs/benchmarks.md."""

import argparse
from collections.abc import Callable

import matplotlib.pyplot as plt
from threadpoolctl import threadpool_limits

from benchmarks.report import DOCS, machine, publish, table
from benchmarks.speed.iterations import Profile, product_seconds, profile, thread_seconds
from benchmarks.speed.races import COURSES, Result, race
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


def races() -> str:
    results = [result for course in COURSES for result in race(course)]
    _plot(results)
    return table(
        ["Method", "Problem", "Against", "Seeds", "Its time", "Ours", "Ratio", "Ours left to stop"],
        (
            [
                f"`{r.course.method}`" + ("" if r.course.mode is None else f" {r.course.mode}"),
                r.course,
                r.rival,
                r.seeds,
                duration(r.rival_seconds),
                duration(r.our_seconds),
                f"**{r.ratio:.1f}x**",
                f"{r.ratio_to_certified:.1f}x",
            ]
            for r in results
        ),
    )


def _plot(results: list[Result]) -> None:
    courses = [course for course in COURSES if course.method == "constraint"]
    figure, panels = plt.subplots(1, len(courses), figsize=(10, 2.6), layout="constrained")
    for panel, course in zip(panels, courses, strict=True):
        own = [r for r in results if r.course == course]
        times = {r.rival.replace("`", ""): r.rival_seconds for r in own}
        times["tensorfill"] = own[0].our_seconds
        names = sorted(times, key=times.__getitem__, reverse=True)
        colours = ["#0072b2" if label == "tensorfill" else "#a6adb5" for label in names]
        bars = panel.barh(names, [times[label] for label in names], color=colours)
        panel.bar_label(bars, [duration(times[label]) for label in names], padding=3)
        panel.set(title=str(course), xlabel="seconds to an error of 1e-3")
        panel.margins(x=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=110)


def products() -> str:
    rows = []
    for case in CUBES:
        each, floor = profile(*case).iteration_seconds, product_seconds(case[0])
        rows.append([name(case[0]), duration(each), duration(floor), f"**{each / floor:.2f}x**"])
    return table(["Shape", "One iteration", "Gram and mode products alone", "Ratio"], rows)


def threads() -> str:
    shape, ranks, _ = CUBES[-1]
    seconds = thread_seconds(shape, ranks)
    row = [name(shape), *map(duration, seconds.values()), f"**{seconds[1] / seconds[2]:.2f}x**"]
    return table(["Shape", "One thread", "Two threads", "Ratio"], [row])


def _profiles(cases: list[Case]) -> str:
    def row(case: Case, p: Profile) -> list[object]:
        return [
            name(case[0]),
            f"{case[1]}, {case[2]:.0%}",
            p.iterations,
            f"{p.error:.0e}",
            duration(p.seconds),
            duration(p.iteration_seconds),
            f"{p.iteration_seconds / p.cells * 1e9:.0f}",
            f"{p.peak_bytes / 1e6:.0f} MB",
            f"{p.peak_bytes / p.cells:.0f}",
        ]

    headers = ["Shape", "Ranks, observed", "Iterations", "Error", "Whole call", "One iteration"]
    return table(
        [*headers, "ns a cell", "Peak", "Bytes a cell"], (row(c, profile(*c)) for c in cases)
    )


SECTIONS: dict[str, Callable[[], str]] = {
    "races": races,
    "products": products,
    "threads": threads,
    "shapes": lambda: _profiles(AWKWARD),
    "sizes": lambda: _profiles(GROWING),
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
