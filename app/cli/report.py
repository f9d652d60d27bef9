"""A job in words."""

import json
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from math import prod

from app.cli.flags import Json, with_flags
from app.cli.outcome import print_json
from app.cli.progress import describe_progress
from app.cli.terminal import plain

Row = tuple[str, str]

_LABEL_WIDTH = 17
_ENDINGS = {
    "converged": "converged",
    "max_iterations": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
}


def figure(value: float) -> str:
    """Three significant digits, with an exponent only where it is easier to read."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(share: float) -> str:
    """Never rounded to none or all."""
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def describe_shape(tensor: Json) -> str:
    sizes = " x ".join(map(str, tensor["shape"]))
    names = [dim["name"] for dim in tensor["dims"]]
    if names != [f"mode{mode}" for mode in range(len(names))]:
        sizes += f" ({', '.join(names)})"
    cells = prod(tensor["shape"])
    if not (gaps := cells - tensor["observed"]):
        return f"{sizes}, no gaps"
    return f"{sizes}, {gaps:,} gap{'s' * (gaps > 1)} ({percent(gaps / cells)})"


def describe_error(result: Json) -> str:
    validation = result["validation"]
    if not validation:
        return "not estimated, as no cells were held out"
    return (
        f"RMSE {figure(validation['rmse'])} ({percent(validation['relative_error'])} relative) "
        f"on {validation['cells']:,} held-out cells; "
        f"plain means give {figure(validation['baseline_rmse'])}"
    )


def describe_method(result: Json) -> str:
    text = f"{result['method']}, {_ENDINGS.get(result['stop_reason'], result['stop_reason'])}"
    text += f" after {result['solve_seconds']:.2f} s"
    if result["duality_gap"] is not None:
        text += f" and {result['iterations']:,} iterations, gap {result['duality_gap']:.2g}"
    return text


def describe_parafac(parafac: Json, components: int) -> str:
    text = f"{components} component{'s' * (components != 1)}, fit {percent(parafac['fit'])}"
    if parafac["core_consistency"] is not None:
        text += f", core consistency {parafac['core_consistency']:.0f}"
    return text


def warnings(job: Json, tensor: Json) -> list[str]:
    solving = job["result"]["warnings"] if job["result"] else []
    interpolated = job["result"] and all(w["code"] != "empty_slices" for w in solving)
    reading = [
        with_flags(w["message"], quoted_settings=False)
        for w in tensor["warnings"]
        if not (interpolated and w["code"] == "empty_slices")
    ]
    # What was foreseen on reading the file is not said again after the solve.
    foreseen = {warning["code"] for warning in tensor["warnings"]}
    return reading + [with_flags(w["message"]) for w in solving if w["code"] not in foreseen]


def job_rows(job: Json, tensor: Json) -> Iterator[Row]:
    yield "Data", ": ".join(filter(None, [tensor["name"], describe_shape(tensor)]))
    yield "Read as", _describe_reading(tensor["reading"])
    if job["error"]:
        yield "Error", with_flags(job["error"]["message"])
    elif job["status"] == "running" and job["progress"]:
        yield "Progress", describe_progress(job["progress"])
    if not (result := job["result"]):
        return
    yield "Method", describe_method(result)
    if candidates := result["candidates"]:
        others = sum(candidate["weight"] > 0 for candidate in candidates) - 1
        blended = f", blended with {others} more" if others else ""
        yield "Chosen", f"{result['choices']['model']}{blended}, of {len(candidates)} models tried"
    elif result["choices"]:
        yield "Chosen", ", ".join(f"{name} {_value(v)}" for name, v in result["choices"].items())
    yield "Ranks", str(result["ranks"])
    for part in result["components"] or []:
        name = tensor["dims"][part["mode"]]["name"]
        yield "Component", f"{name}: rank {part['rank']}, share {percent(part['share'])}"
    if result["parafac"]:
        yield "PARAFAC", describe_parafac(result["parafac"], result["parafac"]["components"])
    if result["outliers"] is not None:
        yield "Suspect cells", f"{result['outliers']:,}"
    advice = "" if result["validation"] or result["method"] == "auto" else ": add --holdout 0.1"
    yield "Estimated error", describe_error(result) + advice
    for part in (result["validation"] or {}).get("parts", []):
        share = f"{percent(part['share'])} of the gaps"
        yield "", f"RMSE {figure(part['rmse'])} in {share} ({part['pattern']})"


def _describe_reading(reading: Json) -> str:
    parts = [reading["format"] + (f", {reading['table']} table" if reading["table"] else "")]
    names = {"variable": "variable", "mask": "mask", "sheet": "sheet", "value_column": "values in"}
    parts += [f"{name} {reading[key]!r}" for key, name in names.items() if reading[key]]
    return ", ".join(parts)


def _value(value: object) -> str:
    if isinstance(value, float):
        return figure(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def print_job(
    job: Json,
    tensor: Json,
    saved: Mapping[str, str],
    *,
    as_json: bool,
    before: Sequence[Row] = (),
    after: Sequence[Row] = (),
) -> None:
    if as_json:
        # Labels can run to millions, and the saved files have them.
        dims = [{"name": dim["name"]} for dim in tensor["dims"]]
        print_json(job | {"tensor": tensor | {"dims": dims}, "outputs": dict(saved)})
        return
    rows = [*before, *job_rows(job, tensor), *after]
    rows += [("Warning", message) for message in warnings(job, tensor)]
    rows += [("Saved", name) for name in saved.values()]
    # Piped, each row stays one line, for grep.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for label, text in rows:
        lines = textwrap.wrap(
            plain(text),
            max(width - _LABEL_WIDTH, 20),
            break_long_words=False,
            break_on_hyphens=False,
        )
        print(label.ljust(_LABEL_WIDTH) + f"\n{' ' * _LABEL_WIDTH}".join(lines))
