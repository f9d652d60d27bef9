"""Colours, type and text that all the sections share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.figure import SubFigure
from matplotlib.ticker import EngFormatter, Formatter, FuncFormatter

from tensorfill.terminal import plain

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#a89f1c")
MEASURED, FILLED, BAND, FAINT, EMPTY = "#2b4c6f", "#d55e00", "#f8d9bf", "#6b7280", "#e9ebef"
WIDTH = 11.7
STYLE: Any = {
    "axes.edgecolor": "#9aa1ab",
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "font.size": 8.5,
    "legend.frameon": False,
    "xtick.color": "#4b5563",
    "ytick.color": "#4b5563",
    # A label with two dollar signs must not be typeset as a formula.
    "text.parse_math": False,
}


class Section(NamedTuple):
    height: float
    """In inches."""
    draw: Callable[[SubFigure], None]


def heading(panel: SubFigure, text: str) -> None:
    panel.suptitle(short(text, 140), x=0.008, ha="left", size=11, weight="bold")


def short(text: object, most: int = 24) -> str:
    shown = f"{text:g}" if isinstance(text, float) else plain(text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def numbers() -> Formatter:
    """Ticks that are whole in themselves, with no factor or offset written in a corner."""
    large = EngFormatter(sep="", useMathText=False)
    return FuncFormatter(lambda x, _: large(x) if abs(x) >= 1e6 else f"{x:g}")
