"""What can go wrong with a file itself, beyond what it says."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from tensorfill.reading.errors import FormatError


class NotFillable(FormatError):
    """The upload cannot be edited, so its answer is written as a new file."""


@contextmanager
def faults_of_the_file() -> Iterator[None]:
    """Parsers raise errors of every kind on damaged input; only a few are this machine's fault."""
    try:
        yield
    except (FormatError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        logging.getLogger(__name__).debug("A file could not be read", exc_info=True)
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if isinstance(error, NotImplementedError):
            raise FormatError(
                f"The file uses a feature that cannot be read ({ascii(detail[:200])[1:-1]}). "
                "Save it in a plainer way, or in another format."
            ) from error
        raise FormatError(
            f"The file is truncated or corrupt ({ascii(detail[:200])[1:-1]}). "
            "Save or send it again."
        ) from error
