"""Text that is safe on a terminal, and the progress bar."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BAR_CELLS = 20
_SHUTTLE_CELLS = 5
_REDRAW_SECONDS = 0.1


def plain(text: object) -> str:
    """Control characters, which a terminal would obey, are spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


class ProgressBar:
    """One line on standard error. Its clock runs while nothing changes."""

    def __init__(self, visible: bool | None = None) -> None:
        """None shows it on a terminal and in a notebook."""
        watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.visible = watched if visible is None else visible
        encoding = getattr(sys.stderr, "encoding", None) or ""
        self._marks = ("━", "─") if encoding.lower() == "utf-8" else ("#", "-")
        self._state: tuple[str, float | None] = ("", None)
        self._started = time.monotonic()

    def show(self, text: str, fraction: float | None = None) -> None:
        """Without a fraction, the bar only shows that something is going on."""
        self._state = (plain(text), fraction)

    @contextmanager
    def showing(self, text: str) -> Iterator[None]:
        """The line is erased at the end of the block; print nothing within it."""
        self.show(text)
        if not self.visible:
            yield
            return
        done = threading.Event()
        painter = threading.Thread(target=self._paint, args=[done], daemon=True)
        painter.start()
        try:
            yield
        finally:
            done.set()
            painter.join()

    def _paint(self, done: threading.Event) -> None:
        with suppress(OSError):
            while True:
                self._write(self._line())
                if done.wait(_REDRAW_SECONDS):
                    break
            self._write("")

    def _line(self) -> str:
        (text, fraction), seconds = self._state, time.monotonic() - self._started
        if fraction is None:
            room = _BAR_CELLS - _SHUTTLE_CELLS
            lead = abs(int(seconds / _REDRAW_SECONDS + room) % (2 * room) - room)
            length, share = _SHUTTLE_CELLS, ""
        else:
            lead, length, share = 0, int(fraction * _BAR_CELLS), f"{fraction:.0%}"
        full, empty = self._marks
        bar = (empty * lead + full * length).ljust(_BAR_CELLS, empty)
        return f"{bar} {share:>4} {int(seconds // 60)}:{int(seconds % 60):02} {text}"

    def _write(self, line: str) -> None:
        # The last column stays free, or the line would wrap and could not be written over.
        columns = os.get_terminal_size(sys.stderr.fileno()).columns if sys.stderr.isatty() else 0
        width = (columns or 80) - 1
        sys.stderr.write(f"\r{line[:width]:{width}}\r")
        sys.stderr.flush()
