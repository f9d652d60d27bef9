"""The reader's messages, with advice that can be followed in a call."""

import re

_OPTION = re.compile(
    r"\b(?P<name>missing|blank|every|table|duplicates|date_order)="
    r"(?P<value>.+?)(?=\.$|\. [A-Z]|, | to | if | finds )"
    r"|(?<!\w)'[^']*'"  # The user's own text stays as it is.
)
_WORDING = {
    # No rows are ever added to a frame.
    r"To have them added and filled, upload the file again with every=\S+$": (
        "To have them filled, add their rows first, as pandas' asfreq and reindex do."
    ),
    r"upload (?:the file|it) again with": "call again with",
    r"(?<=\b[Tt]he )file\b": "table",
}


def for_python(message: str) -> str:
    for pattern, wording in _WORDING.items():
        message = re.sub(pattern, wording, message)
    return _OPTION.sub(_as_argument, message)


def _as_argument(found: re.Match[str]) -> str:
    return f"{found['name']}={found['value']!r}" if found["name"] else found[0]
