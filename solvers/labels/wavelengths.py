"""Which modes of a tensor are the emission and excitation of fluorescence, from labels alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Array
from solvers.axes import Axis
from solvers.errors import InputError

_SHORTEST_NM, _LONGEST_NM = 150, 2000
_LABEL = re.compile(r"[^\d.]*(\d+(?:\.\d*)?)\s*(?:nm)?", re.IGNORECASE)
_EMISSION = re.compile(r"(?<![a-z])em(?:is|ax|wl|wave|(?![a-z]))", re.IGNORECASE)
_EXCITATION = re.compile(r"(?<![a-z])ex(?:cit|ax|wl|wave|c?(?![a-z]))", re.IGNORECASE)


@dataclass(frozen=True)
class Wavelengths:
    modes: tuple[int, int]
    """Emission, then excitation."""
    emission: Array
    excitation: Array
    named: bool
    """Whether a mode's name says so, and not only its numbers."""


def find_wavelengths(axes: Sequence[Axis]) -> Wavelengths | None:
    """By the modes' names; failing that, of just two modes in nm, emission is the longer light."""
    found = {mode: nm for mode, axis in enumerate(axes) if (nm := _nanometres(axis)) is not None}
    emission, excitation = (
        next((mode for mode in found if pattern.search(axes[mode].name)), None)
        for pattern in (_EMISSION, _EXCITATION)
    )
    rest = sorted(set(found) - {emission, excitation}, key=lambda mode: found[mode].mean())
    missing = [emission, excitation].count(None)
    if missing and len(rest) != missing:
        return None
    emission = rest.pop() if emission is None else emission
    excitation = rest.pop() if excitation is None else excitation
    if emission == excitation:
        return None
    return Wavelengths((emission, excitation), found[emission], found[excitation], missing < 2)


def require_wavelengths(axes: Sequence[Axis]) -> Wavelengths:
    if (found := find_wavelengths(axes)) is None:
        raise InputError(
            "'scatter' needs two modes labelled with wavelengths in nm, and cannot tell them among "
            f"{', '.join(repr(axis.name) for axis in axes)}: name them 'emission' and "
            "'excitation' and give them such labels, or remove 'scatter'"
        )
    return found


def _nanometres(axis: Axis) -> Array | None:
    if axis.time:
        return None
    numbers = axis.positions
    if numbers is None:
        parsed = []
        for label in () if axis.labels is None else axis.labels:
            match = _LABEL.fullmatch(str(label))
            if match is None or not _SHORTEST_NM <= float(match[1]) <= _LONGEST_NM:
                return None
            parsed.append(float(match[1]))
        numbers = np.array(parsed)
    if len(numbers) and numbers.min() >= _SHORTEST_NM and numbers.max() <= _LONGEST_NM:
        return numbers
    return None
