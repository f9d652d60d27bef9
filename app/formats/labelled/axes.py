"""What the modes of a tensor mean, for the solvers."""

from collections.abc import Sequence
from datetime import datetime

from app.formats.labelled.dates import parse_date
from app.formats.labelled.model import Dim, Reading
from solvers.axes import Axis

_EPOCH = datetime(1970, 1, 1)


def axes_of(dims: Sequence[Dim], reading: Reading) -> list[Axis]:
    columns = len(dims) - 1 if reading.table == "wide" else None
    return [_axis(dim, reading, mode == columns) for mode, dim in enumerate(dims)]


def _axis(dim: Dim, reading: Reading, across_columns: bool) -> Axis:
    if dim.labels is None:
        return Axis(dim.name)
    try:
        return Axis.of_numbers(dim.name, dim.labels, [float(label) for label in dim.labels])
    except ValueError:
        pass
    moments = [parse_date(str(label), reading.date_order or "ymd") for label in dim.labels]
    if all(moments):
        seconds = [(moment - _EPOCH).total_seconds() for moment in moments if moment]
        return Axis.of_times(dim.name, dim.labels, seconds)
    return Axis(dim.name, dim.labels, "variables" if across_columns else None)
