"""What the name of a column or a mode suggests. It counts only together with the cells."""

import re

_TIME = (
    r"t|ts|dt|time|times|timestamp|datetime|date|dates|epoch|unix|utc|datum|zeit|fecha|heure|period"
    r"|yyyymm(dd)?(hh)?(mm)?"
)
_LINE = (
    r"years?|yr|jahr|année|año|quarter|months?|weeks?|wk|days?|doy|hours?|hr|minutes?|seconds?"
    r"|step|lag|age|depth|height|altitude|distance|lat|latitude|lon|long|longitude|wavelengths?"
    r"|wavenumbers?|wl|nm|hz|khz|freq|frequency|emission|excitation|em|ex|emax|exax"
)
_VARIABLES = (
    r"var|vars|variables?|param|parameters?|indicators?|series|measures?|measurements?|metrics?"
    r"|quantity|quantities|features?|analytes?|pollutants?|gas|compounds?|elements?|units?"
)
_MEMBERS = (
    r"id|code|index|row|col|column|samples?|subjects?|stations?|sites?|sensors?|channel|replicate"
    r"|trial|run|user|item|name|label|device|node|room|logger|meter|probe|location"
)
# What is followed through time, each on a clock of its own.
_INDIVIDUALS = (
    r"device|node|logger|sensor|station|entity|host|mac|machine|engine|vehicle|animal|patient"
    r"|participant|person|subject|subj"
)
_UNIT = re.compile(r"(.*[ _])?(units?|uom|einheit|unité|currency)|units?[ _].*")


def words(name: str) -> list[str]:
    """`SampleDate (UTC)` is sample, date, utc."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def _has(pattern: str, name: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def names_time(name: str) -> bool:
    return _has(_TIME, name)


def names_a_line(name: str) -> bool:
    return _has(f"{_TIME}|{_LINE}", name) and not _has("id|code", name)


def names_labels(name: str) -> bool:
    return _has(f"{_TIME}|{_LINE}|{_MEMBERS}|{_INDIVIDUALS}", name)


def names_individuals(name: str) -> bool:
    """Whether it is a name such as `patient` or `deviceId`, and not `device_temp`."""
    return (
        re.fullmatch(f"({_INDIVIDUALS})( ?(id|no|nr|number))?", " ".join(words(name))) is not None
    )


def names_variables(name: str) -> bool:
    return _has(_VARIABLES, name)


def names_a_unit(name: str) -> bool:
    return _UNIT.fullmatch(name.casefold()) is not None
