"""What a log says that a program sent and received."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.traces.event import LATEST_TIME, Event
from fusetty.traces.spool import Spool

_DECORATION = re.compile(r"\x1b\[[0-9;]*[mK]|[\r\n\u200b\ufeff]")


class Entry(NamedTuple):
    """One write or read."""

    time: float
    direction: str
    data: bytes
    lines: int  # of the log
    is_coarse: bool = False  # its time is in whole seconds


class LogEvents:
    """Reads all the entries at once. `count_lines` is then asked how many lines the log had."""

    def __init__(self, entries: Iterable[Entry], count_lines: Callable[[], int]) -> None:
        self._used = 0
        self._events = Spool(self._events_of(entries))
        if not self._used:
            raise Error("it holds no lines of data")
        skipped = count_lines() - self._used
        self.summary = f"used {self._used} line{'s' * (self._used > 1)} and skipped {skipped}"

    def __iter__(self) -> Iterator[Event]:
        return iter(self._events)

    def _events_of(self, entries: Iterable[Entry]) -> Iterator[Event]:
        time, last = 0.0, None
        for entry in entries:
            step = entry.time - last.time if last else 0
            if last and entry.is_coarse and (last.direction, entry.direction) == ("tx", "rx"):
                step -= 1  # a quick answer may fall in the next second, and must not be made late
            time, last = min(time + max(0, step), LATEST_TIME), entry
            self._used += entry.lines
            yield {"time": round(time, 6), "event": entry.direction, "data": entry.data.hex()}


def clean(line: str) -> str:
    """Without its end, its colours, and what a web page has put in."""
    return _DECORATION.sub("", line).replace("\xa0", " ").rstrip()
