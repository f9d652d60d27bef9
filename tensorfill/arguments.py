"""Keyword arguments as checked settings."""

from collections.abc import Mapping
from datetime import timedelta
from difflib import get_close_matches
from math import isinf
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from solvers import Settings
from solvers.durations import spell
from tensorfill.errors import InputError

Checked = TypeVar("Checked", bound=BaseModel)


READING = ("missing", "blank", "every", "duplicates", "date_order", "decimal", "table")
"""The reading options that a call takes for a table, besides `dims` and `value`."""


def reading_and_rest(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    named = {name: value for name, value in given.items() if value is not None}
    reading = {name: _plain(named[name], name) for name in READING if name in named}
    return reading, {name: value for name, value in given.items() if name not in READING}


def reading_from(given: Mapping[str, Any]) -> dict[str, Any]:
    """For a call with a model, which takes no settings."""
    reading, settings = reading_and_rest(given)
    if settings:
        raise InputError(
            "invalid_settings",
            f"a model keeps the settings of its fit: leave out {min(settings)!r}, or fit again",
        )
    return reading


def settings_from(given: Mapping[str, Any]) -> Settings:
    return validated(Settings, {name: _plain(value, name) for name, value in given.items()})


def validated(model: type[Checked], given: Mapping[str, Any]) -> Checked:
    """Refuses as a service would, with one message for each field."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults: dict[str, str] = {}
        # A value that fits no member of a union fails each; our own check says the most.
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "value_error"):
            name = str(fault["loc"][0]) if fault["loc"] else "settings"
            message = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                close = get_close_matches(name, model.model_fields, 1)
                message = "no such setting" + "".join(f": did you mean {c!r}?" for c in close)
            faults.setdefault(name, message)
        detail = "; ".join(m if n == "settings" else f"{n!r}: {m}" for n, m in faults.items())
        errors = [{"location": name, "message": message} for name, message in faults.items()]
        raise InputError("invalid_request", detail, {"errors": errors}) from None


def _plain(value: Any, setting: str) -> Any:
    """NumPy's and pandas' values as those of JSON."""
    if isinstance(value, np.timedelta64):
        return spell(float(value / np.timedelta64(1, "s")))
    if isinstance(value, timedelta):
        return spell(value.total_seconds())
    if isinstance(value, Mapping):
        return {str(name): _plain(item, setting) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, setting) for item in value]
    return None if setting == "bounds" and isinstance(value, float) and isinf(value) else value
