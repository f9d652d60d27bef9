"""The labels of dates that a file holds as such."""

from collections.abc import Sequence
from datetime import date, datetime, time


def iso_dates(moments: Sequence[date]) -> list[str]:
    """ISO 8601, without the time where it is always midnight."""
    timed = any(isinstance(m, datetime) and (m.time() != time() or m.tzinfo) for m in moments)
    return [moment.isoformat() if timed else moment.isoformat()[:10] for moment in moments]
