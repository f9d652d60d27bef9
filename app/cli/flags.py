"""The reading options and the settings as flags.

They are listed here, not taken from their models, because importing those would slow `--help`.
The service checks their values, and a test keeps the lists complete.
"""

import argparse
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

Json = dict[str, Any]


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _numbers(text: str) -> list[float]:
    return [_number(item) for item in text.split(",")]


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _modes(text: str) -> list[int | str]:
    return [_number_or_name(item.strip()) for item in text.split(",") if item.strip()]


def _range(text: str) -> list[float | None]:
    if len(ends := text.split(",")) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW,HIGH, such as 0,100 or 0,")
    return [_number(end) if end.strip() else None for end in ends]


def _span(text: str) -> float | str:
    """A number of steps, or else a duration, which the service checks."""
    try:
        return _number(text)
    except argparse.ArgumentTypeError:
        return text.strip()


def _spans(text: str) -> list[float | str]:
    return [_span(item) for item in text.split(",") if item.strip()]


def _widths(text: str) -> list[float] | str:
    return text if text == "auto" else _numbers(text)


def _by_name(metavar: str, help: str, parse: Callable[[str], object]) -> Json:
    """A flag given once as VALUE, or any number of times as NAME=VALUE."""

    class Collect(argparse.Action):
        def __call__(
            self, _parser: object, options: object, text: Any, _flag: object = None
        ) -> None:
            name, named, rest = text.rpartition("=")
            try:
                value = parse(rest)
            except argparse.ArgumentTypeError as error:
                raise argparse.ArgumentError(self, str(error)) from None
            earlier = getattr(options, self.dest)
            if earlier is not None and not (named and isinstance(earlier, dict)):
                raise argparse.ArgumentError(self, "give it once for all, or each time with NAME=")
            setattr(options, self.dest, (earlier or {}) | {name: value} if named else value)

    return {"metavar": f"[NAME=]{metavar}", "help": help, "action": Collect}


class _Joined(argparse.Action):
    """A list that may be given in parts."""

    def __call__(self, _parser: object, options: object, text: Any, _flag: object = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, f"{earlier},{text}" if earlier else text)


def _takes(metavar: str, help: str, type: object = str) -> Json:
    return {"metavar": metavar, "help": help, "type": type}


def _one_of(choices: str, help: str) -> Json:
    return {"choices": choices.split(), "help": help}


READING = {
    "format": _takes("NAME", "the file's format, if not recognised from its content"),
    "variable": _takes("NAME", "the array to read from a file that holds several"),
    "mask": _takes("NAME", "the variable or column that is true where a cell is observed"),
    "missing": _takes("LIST", "further values that mean missing, as in --missing=-9999,n.d."),
    "blank": {
        "metavar": "LIST",
        "help": "what empty cells mean if not gaps, as in rain=0,set_point=previous; repeatable",
        "action": _Joined,
    },
    "dims": _takes("LIST", "a table's label columns, or names for an array's modes"),
    "value": _takes("LIST", "the value column of a long table, or the columns to fill"),
    "shape": _takes("LIST", "the shape of a tensor given by indices, such as 5,201,61"),
    "index_base": _one_of("0 1", "where indices count from"),
    "sheet": _takes("NAME", "the worksheet to read"),
    "table": _one_of("long wide matrix", "one value a row, a mode across columns, or bare numbers"),
    "header_row": _takes("N", "the header's row or rows, counted from 1; 0 if there is none"),
    "duplicates": _one_of("error mean", "what to do with a cell that is given different values"),
    "delimiter": _takes("MARK", "one character, or tab, space, comma or semicolon"),
    "decimal": _takes("MARK", "the decimal mark: . or ,"),
    "encoding": _takes("NAME", "the text encoding, such as utf-8 or cp1252"),
    "date_order": _one_of("dmy mdy ymd", "how to read a date such as 01/02/2024"),
    "every": _takes("STEP", "put a table's times on a regular grid: a step such as 1h, or auto"),
}

SETTINGS = {
    "method": _one_of(
        "auto as_matrix constraint mixture", "auto, the default, tunes itself; the rest are convex"
    ),
    "mode": _takes("MODE", "the mode that as_matrix unfolds", _number_or_name),
    "lambda": _takes("X", "the noise level; 0 fits the observations exactly", _number),
    "gamma": _takes("LIST", "a weight for each mode's trace norm, such as 1,1,0", _numbers),
    "eta0": _takes("X", "a fixed ADMM step size, instead of an adaptive one", _number),
    "tolerance": _takes("X", "the relative duality gap at which a convex solve stops", _number),
    "max_iterations": _takes("N", "the most iterations of one solve", int),
    "time_limit_seconds": _takes("X", "stop then, with the best answer so far", _number),
    "rank_threshold": _takes("X", "the share of the largest singular value that counts", _number),
    "parafac_components": _takes("N", "a number or auto; 0 skips PARAFAC", _number_or_name),
    "loss": _one_of(
        "squared absolute poisson bernoulli",
        "absolute resists gross outliers; poisson is for counts, bernoulli for 0/1",
    ),
    "nonnegative": {"action": "store_const", "const": True, "help": "give no value below zero"},
    "smooth": _takes("MODES", "ordered modes, such as time, along which to smooth", _modes),
    "smooth_weight": _takes("X", "the weight of constraint's roughness penalty", _number),
    "standardize": _takes("MODE", "a mode whose slices have different units", _number_or_name),
    "bounds": _by_name("LOW,HIGH", "the possible values, as in 0, or rh=0,100; repeatable", _range),
    "periods": _by_name("LIST", "cycle lengths, as in 1d,1w or hour=24; repeatable", _spans),
    "angles": _takes("LIST", "the variables that are directions in degrees", _modes),
    "fill": _one_of("all inside", "inside fills only between a series' first and last values"),
    "max_gap": _takes("SPAN", "leave longer gaps empty: steps, or a duration such as 6h", _span),
    "split_half": _takes("MODE", "test PARAFAC on halves of this mode's samples", _number_or_name),
    "scatter": _takes("WIDTHS", "cut fluorescence scatter: auto, or half-widths in nm", _widths),
    "holdout": _takes("X", "the share of observed cells held out to estimate the error", _number),
    "seed": _takes("N", "the same seed gives the same answer", int),
}
_FORBIDDING: dict[str, tuple[object, str]] = {
    "smooth": ([], "smooth"),
    "standardize": (False, "standardize"),
    "bounds": (False, "keep to the bounds that the data make evident"),
    "periods": ([], "look for cycles"),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the file", "Only needed where the file leaves doubt. A LIST is comma-separated."
    )
    for name, spec in READING.items():
        group.add_argument(flag(name), **spec)


def add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "settings", "All optional. A MODE is a name, or a number counted from 0."
    )
    for name, spec in SETTINGS.items():
        group.add_argument(flag(name), **spec)
        if name in _FORBIDDING:
            value, action = _FORBIDDING[name]
            group.add_argument(
                flag(f"no_{name}"),
                dest=name,
                action="store_const",
                const=value,
                help=f"do not let auto {action}",
            )


def given(options: argparse.Namespace, flags: Mapping[str, object]) -> Json:
    return {name: value for name in flags if (value := getattr(options, name)) is not None}


_NAMES = "|".join([*READING, *SETTINGS])
_CHOICES = "|".join(choice for spec in SETTINGS.values() for choice in spec.get("choices", ()))
_MENTION = re.compile(
    rf"""`(?P<marked>{_NAMES})`
    | \b(?P<assigned>{_NAMES})=(?P<value>\S)
    | '?\b(?P<chosen>method|loss|fill|scatter)(?:'\ to)?\ '(?P<choice>{_CHOICES})'
    | '(?P<forbidden>{"|".join(_FORBIDDING)})',\ or\ set\ it\ to\ false
    | (?<![Mm]ode\ )(?<!one\ of\ )(?<!',\ )'(?P<setting>{"|".join(SETTINGS)})'
    | (?<!\w)'[^']*'""",
    re.VERBOSE,
)


def with_flags(message: str, *, quoted_settings: bool = True) -> str:
    """The service's message, with the options and settings that it names spelled as flags.

    Settings are named in quotes, and so is the user's text: a message about a file, which may
    quote a column called 'loss', is reworded without `quoted_settings`.
    """

    def reword(match: re.Match[str]) -> str:
        if match["assigned"]:
            return (
                flag(match["assigned"]) + ("=" if match["value"] == "-" else " ") + match["value"]
            )
        if match["chosen"]:
            return f"{flag(match['chosen'])} {match['choice']}"
        if name := match["forbidden"]:
            return f"{flag(name)}, or {flag(f'no_{name}')}"
        name = match["marked"] or (quoted_settings and match["setting"])
        return flag(name) if name else match[0]

    return _MENTION.sub(reword, message)
