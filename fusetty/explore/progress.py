"""A line that says how far a long search has got."""

from collections.abc import Callable
from typing import TextIO

from fusetty.explore.report import count
from fusetty.explore.search import Result

_AT_FIRST = 3  # seconds of silence; a short search says nothing
_ON_A_TERMINAL, _IN_A_LOG = 0.1, 15  # seconds between lines
_SAVE_CURSOR, _GO_BACK_AND_ERASE = "\x1b[?7l\x1b7", "\x1b8\x1b[K"  # and do not wrap
_WRAP = "\x1b[?7h"


class Progress:
    """In a terminal it is rewritten in place, and close() takes it away."""

    def __init__(self, name: str, file: TextIO, in_place: bool, now: Callable[[], float]) -> None:
        self._name, self._file, self._in_place, self._now = name, file, in_place, now
        self._due, self._is_shown = now() + _AT_FIRST, False

    def show(self, result: Result) -> None:
        """Call it after each case."""
        if self._now() < self._due:
            return
        self._due = self._now() + (_ON_A_TERMINAL if self._in_place else _IN_A_LOG)
        found = count(len(result.new_findings()), "problem")
        line = f"exploring: case {result.ran} of {len(result.plan.cases)}, {found}, {self._name}"
        if self._in_place:
            erase = _GO_BACK_AND_ERASE if self._is_shown else ""
            self._write(f"{erase}{_SAVE_CURSOR} {line}{_WRAP}")
        else:
            self._write(f"{line}\n" if self._is_shown else f"\n{line}\n")
        self._is_shown = True

    def close(self) -> None:
        """Call it when the search has ended."""
        if self._in_place and self._is_shown:
            self._write(_GO_BACK_AND_ERASE)

    def _write(self, text: str) -> None:
        self._file.write(text)
        self._file.flush()
