"""A running clock that shares one line of the terminal with the library's progress bars."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from time import monotonic
from typing import Any, TextIO

ERASE_LINE = "\r\x1b[K"
_TICK_SECONDS = 1.0


def is_watched() -> bool:
    """Whether progress has a terminal to go to."""
    return sys.stderr.isatty()


class SharedLine:
    """Stands in for standard error. The clock shows only while nothing else is on the last line."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock = stream, threading.RLock()
        self._has_clock = self._is_taken = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._lock:
            if text:
                self.hide_clock()
                # A bar gives the line back by writing spaces over itself, or by ending it.
                self._is_taken = bool(re.split("[\r\n]", text)[-1].strip())
            return self._stream.write(text)

    def show_clock(self, text: str) -> None:
        with self._lock:
            if not self._is_taken:
                self._has_clock = True
                print(ERASE_LINE + text, end="", file=self._stream, flush=True)

    def hide_clock(self) -> None:
        with self._lock:
            if self._has_clock:
                self._has_clock = False
                print(ERASE_LINE, end="", file=self._stream, flush=True)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show a running clock on a terminal, whenever the work has no progress bar of its own."""
    if not is_watched():
        yield
        return
    line: Any = SharedLine(sys.stderr)
    start, done = monotonic(), threading.Event()

    def tick() -> None:
        while not done.wait(_TICK_SECONDS):
            line.show_clock("{}: {:02}:{:02}".format(label, *divmod(int(monotonic() - start), 60)))

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        with redirect_stderr(line):
            yield
    finally:
        done.set()
        ticker.join()
        line.hide_clock()
