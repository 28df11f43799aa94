"""What a log says that a program sent and received, and what we are not sure of."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.traces.event import LATEST_TIME, Event
from fusetty.traces.spool import Spool

_DECORATION = re.compile(r"\x1b\[[0-9;]*[mK]|[\r\n\u200b\ufeff]")


class LogEntry(NamedTuple):
    """One write or read, or with a modem line's name for its direction, that line's level."""

    time: float
    direction: str  # "tx", "rx", or "request" for a write whose bytes the log does not have
    data: bytes
    lines: int = 1  # of the log
    is_coarse: bool = False  # its time is in whole seconds


class LogEvents:
    """Reads all at once. `read` is given each line or packet that is not blank, with its number.

    A reader sets `doubt` if some of the conversation may be missing, and a replay then refuses the
    log. It sets `remark` if the log cannot say all that a replay should know.
    """

    def __init__(
        self,
        items: Iterable[Any],
        read: Callable[[Iterator[tuple[int, Any]]], Iterable[LogEntry]],
        unit: str = "line",
    ) -> None:
        self.doubt = self.remark = ""
        self.skipped = self._used = 0
        self._unit, self._directions = unit, set[str]()
        self._events = Spool(self._events_of(read(self._numbered(items))))
        self.skipped -= self._used
        if not self._directions & {"tx", "rx"}:
            raise Error(f"it holds no {unit}s of data")
        self.lacks_replies = "rx" not in self._directions

    def __iter__(self) -> Iterator[Event]:
        return iter(self._events)

    def summary(self) -> str:
        """How much of the log was used, and what we are not sure of."""
        counts = (
            f"used {self._used} {self._unit}{'s' * (self._used > 1)} and skipped {self.skipped}"
        )
        silence = "it has requests but no replies" * (self.lacks_replies and not self.doubt)
        return "; ".join(filter(None, (counts, self.doubt, silence, self.remark)))

    def _numbered(self, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        for number, item in enumerate(items, 1):
            if item != "":
                self.skipped += 1
                yield number, item

    def _events_of(self, entries: Iterable[LogEntry]) -> Iterator[Event]:
        time, last = 0.0, None
        for entry in entries:
            step = entry.time - last.time if last else 0
            if last and entry.is_coarse and (last.direction, entry.direction) == ("tx", "rx"):
                step -= 1  # a quick answer may fall in the next second, and must not be made late
            time, last = min(time + max(0, step), LATEST_TIME), entry
            self._used += entry.lines
            self._directions.add(entry.direction)
            event: Event = {"time": round(time, 6), "event": entry.direction}
            if entry.direction in abi.INPUT_LINES:
                event["value"] = entry.data[0]
            elif entry.data:
                event["data"] = entry.data.hex()
            yield event


def clean(line: str) -> str:
    """Without its end, its colours, what a web page has put in, and the NULs of a rotated log."""
    return _DECORATION.sub("", line).replace("\xa0", " ").lstrip("\0").rstrip()
