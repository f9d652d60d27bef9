"""A result in words, for a terminal and for a notebook."""

import html
import json
import sys
import textwrap
from collections.abc import Iterator, Sequence
from math import prod

from solvers.components import ParafacSummary
from solvers.summary import Summary, Validation, VariableError
from tensorfill.solution import Outline
from tensorfill.terminal import plain

Table = list[list[str]]
"""Its first row is the header."""
Row = tuple[str, str | Table]

_LABEL_WIDTH = 17
_MOST_VARIABLES = 20
_MOST_SAMPLES = 8
_ENDINGS = {
    "converged": "finished",
    "max_iterations": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
}


def figure(value: float) -> str:
    """Three significant digits, with an exponent only where it is easier to read."""
    text = f"{value:.3g}"
    return f"{float(text):,.0f}" if 100 <= abs(value) < 1e9 else text


def percent(share: float) -> str:
    """Never rounded to none or all."""
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}%"
    return f"{share:.0%}" if abs(share) >= 0.1 else f"{100 * share:.2g}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def describe_shape(outline: Outline) -> str:
    sizes = " x ".join(map(str, outline.shape))
    names = [axis.name for axis in outline.axes]
    if names != [f"mode{mode}" for mode in range(len(names))]:
        sizes += f" ({', '.join(names)})"
    cells = prod(outline.shape)
    if not (gaps := cells - outline.observed):
        return f"{sizes}, no gaps"
    if outline.observed < cells / 20:
        share = percent(outline.observed / cells)
        return f"{sizes}, {count(outline.observed, 'observed cell')} ({share})"
    return f"{sizes}, {count(gaps, 'gap')} ({percent(gaps / cells)})"


def describe_error(validation: Validation | None) -> str:
    """In one line. Variables in different units have no common RMSE."""
    if not validation:
        return "not estimated, as no cells were held out"
    if len(errors := validation.by_variable) > 1:
        better = sum(error.rmse < error.baseline_rmse for error in errors)
        return f"below that of the best simple fill for {better} of {len(errors)} variables"
    if errors:
        return (
            f"RMSE {figure(errors[0].rmse)} on {errors[0].cells:,} held-out cells; "
            f"{errors[0].baseline} gives {figure(errors[0].baseline_rmse)}"
        )
    simple = "plain means give" if validation.baseline == "mean" else f"{validation.baseline} gives"
    return (
        f"RMSE {figure(validation.rmse)} ({percent(validation.relative_error)} relative) "
        f"on {validation.cells:,} held-out cells; "
        f"{simple} {figure(validation.baseline_rmse)}"
    )


def describe_parafac(parafac: ParafacSummary) -> str:
    text = count(parafac.components, "component")
    if parafac.explained is None:  # Without it, the other figures are not of the data either.
        return text
    if parafac.scaled_mode is not None and parafac.explained_variation is not None:
        text += f", explaining {percent(parafac.explained_variation)} of the variation"
    else:
        text += f", explaining {percent(parafac.explained)} of the sum of squares"
    if parafac.core_consistency is not None:
        text += f"; core consistency {_consistency(parafac.core_consistency)}"
    return text


def error_ratio(error: VariableError) -> float:
    return error.rmse / error.baseline_rmse if error.baseline_rmse else 1.0


def result_rows(summary: Summary, outline: Outline) -> list[Row]:
    """With no gap to fill, the factors are what was asked for, and come first."""
    fills = [*_error_rows(summary), *_method_rows(summary)]
    factors = list(_factor_rows(summary, outline))
    return factors + fills if outline.observed == prod(outline.shape) else fills + factors


def _error_rows(summary: Summary) -> Iterator[Row]:
    validation = summary.validation
    if validation is None or len(errors := validation.by_variable) < 2:
        advice = "" if validation or summary.method == "auto" else ": set 'holdout' to 0.1"
        yield "Estimated error", describe_error(validation) + advice
        for part in validation.parts if validation else []:
            yield (
                "",
                f"RMSE {figure(part.rmse)} in {percent(part.share)} of the gaps ({part.pattern})",
            )
        return
    shown = errors
    if len(errors) > _MOST_VARIABLES:
        shown = sorted(errors, key=error_ratio, reverse=True)[:_MOST_VARIABLES]
    table = [["variable", "gaps", "RMSE", "simple fill", "its RMSE"]]
    table += [
        [str(e.label), f"{e.gaps:,}", figure(e.rmse), e.baseline, figure(e.baseline_rmse)]
        for e in shown
    ]
    yield "Estimated error", table
    if len(shown) < len(errors):
        yield "", f"{describe_error(validation)}; the {len(shown)} that gain least are listed"


def _method_rows(summary: Summary) -> Iterator[Row]:
    if summary.description:
        yield "Chosen", summary.description
    elif summary.candidates:
        yield "Chosen", f"{summary.choices.get('model')}, of {len(summary.candidates)} models tried"
    elif summary.choices:
        yield "Chosen", ", ".join(f"{name} {_value(v)}" for name, v in summary.choices.items())
    convex = summary.duality_gap is not None
    ending = "converged" if convex and summary.converged else _ENDINGS.get(summary.stop_reason)
    text = f"{summary.method}, {ending or summary.stop_reason} after {summary.solve_seconds:.2f} s"
    if convex:
        text += f" and {summary.iterations:,} iterations, gap {summary.duality_gap:.2g}"
    yield "Method", text
    if summary.outliers is not None:
        yield "Suspect cells", f"{summary.outliers:,}"


def _factor_rows(summary: Summary, outline: Outline) -> Iterator[Row]:
    if parafac := summary.parafac:
        yield "PARAFAC", describe_parafac(parafac)
        if parafac.by_components:
            table = [["components", "explained", "core consistency", "halves agree", "verdict"]]
            for row in parafac.by_components:
                chosen = ", chosen" * (row.components == parafac.components)
                table.append(
                    [
                        str(row.components),
                        f"{100 * row.explained:.2f}%",
                        _consistency(row.core_consistency),
                        "-" if row.split_half is None else f"{row.split_half:.3f}",
                        ("valid" if row.valid else "not valid") + chosen,
                    ]
                )
            yield "", table
        if parafac.doubtful_samples and parafac.sample_mode is not None:
            axis, doubtful = outline.axes[parafac.sample_mode], parafac.doubtful_samples
            labels = [str(axis.label(index)) for index in doubtful[:_MOST_SAMPLES]]
            yield "Doubtful samples", ", ".join(labels + ["..."] * (len(doubtful) > len(labels)))
    yield "Ranks", str(summary.ranks)
    for part in summary.components or []:
        name = outline.axes[part.mode].name
        yield "Component", f"{name}: rank {part.rank}, share {percent(part.share)}"


def _consistency(value: float | None) -> str:
    return "-" if value is None else "below 0" if value < 0 else f"{value:.0f}"


def _value(value: object) -> str:
    if isinstance(value, float):
        return figure(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def as_text(rows: Sequence[Row], width: int = sys.maxsize) -> str:
    def lines(content: str | Table) -> list[str]:
        if not isinstance(content, str):
            return aligned(content)
        room = max(width - _LABEL_WIDTH, 20)
        return textwrap.wrap(plain(content), room, break_long_words=False, break_on_hyphens=False)

    indent = "\n" + " " * _LABEL_WIDTH
    return "\n".join(label.ljust(_LABEL_WIDTH) + indent.join(lines(text)) for label, text in rows)


def aligned(table: Table) -> list[str]:
    cells = [list(map(plain, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def as_html(rows: Sequence[Row]) -> str:
    def cell(tag: str, inner: str) -> str:
        return f'<{tag} style="text-align:left;vertical-align:top">{inner}</{tag}>'

    def table(lines: Iterator[str]) -> str:
        # The classes keep a notebook from typesetting text between two dollar signs.
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f'<table class="tex2jax_ignore mathjax_ignore" style="margin:0">{body}</table>'

    def content(given: str | Table) -> str:
        if isinstance(given, str):
            return html.escape(plain(given))
        return table(
            "".join(cell("td" if number else "th", content(text)) for text in row)
            for number, row in enumerate(given)
        )

    return table(cell("th", content(label)) + cell("td", content(text)) for label, text in rows)
