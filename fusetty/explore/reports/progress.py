"""A line that says how far a long search has got."""

from collections.abc import Callable
from typing import TextIO

from fusetty.explore.reports.wording import count
from fusetty.explore.result import Result
from fusetty.model.text import printable

_AT_FIRST = 3  # seconds of silence; a short search says nothing
_ON_A_TERMINAL, _IN_A_LOG = 0.1, 15  # seconds between lines
_SAVE_CURSOR, _GO_BACK_AND_ERASE = "\x1b[?7l\x1b7", "\x1b8\x1b[K"  # and do not wrap
_WRAP = "\x1b[?7h"


class Progress:
    """In a terminal it is rewritten in place, and close() takes it away."""

    def __init__(self, name: str, file: TextIO, in_place: bool, now: Callable[[], float]) -> None:
        self._name, self._file, self._in_place, self._now = name, file, in_place, now
        self._began, self._due, self._is_shown = now(), now() + _AT_FIRST, False

    def show(self, result: Result) -> None:
        """Call it after each case."""
        if self._is_due():
            found = count(len(result.new_findings()), "problem")
            self._show(f"case {result.ran} of {result.planned}, {found}")

    def show_clean_run(self) -> None:
        """Call it now and then while the first run lasts."""
        if self._is_due():
            self._show(f"the clean run, {self._now() - self._began:.0f} s so far")

    def close(self) -> None:
        """Call it when the search has ended."""
        if self._in_place and self._is_shown:
            self._write(_GO_BACK_AND_ERASE)

    def _is_due(self) -> bool:
        return self._now() >= self._due

    def _show(self, state: str) -> None:
        self._due = self._now() + (_ON_A_TERMINAL if self._in_place else _IN_A_LOG)
        line = f"exploring: {state}, {printable(self._name)}"
        if self._in_place:
            erase = _GO_BACK_AND_ERASE if self._is_shown else ""
            self._write(f"{erase}{_SAVE_CURSOR} {line}{_WRAP}")
        else:
            self._write(f"{line}\n" if self._is_shown else f"\n{line}\n")
        self._is_shown = True

    def _write(self, text: str) -> None:
        self._file.write(text)
        self._file.flush()
