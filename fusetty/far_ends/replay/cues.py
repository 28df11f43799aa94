"""A recording as what a replay must do, and what it must wait for."""

import heapq
from collections.abc import Iterable, Iterator
from typing import Any

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.traces.file import Event
from fusetty.traces.spool import Spool

# A time in seconds, a kind, and a value:
#   "open"     wait for the program to open the port; the value is whether it has done so before
#   "tx"       wait for it to send; the value is a Sent
#   "request"  wait for it to send anything, and then fall silent
#   "rx"       give it these bytes
#   "command"  give the server this command
#   "unplug", "plug"
#   "format"   the line has this format from here on
Cue = tuple[float, str, Any]
Sent = tuple[bytes, float, int]  # the bytes, seconds for each, and how many may differ

_LINE_ERRORS = [error.value for error in LineError]
_PLUGGING = ("unplug", "plug")
_WINDOW_EVENTS, _WINDOW_DIGITS = 4096, 1 << 22  # how far out of order a trace may be
_GRAIN = 0.001  # seconds; data that starts closer together goes as one piece
_LONGEST_PIECE = 8192  # bytes
_PAUSE = 0.02  # seconds; a longer step is taken to lie between two messages


class Cues:
    """Reads the whole recording, so that a fault in it is found before anything is played."""

    def __init__(
        self, events: Iterable[Event], speed: float, name: str, plugs: bool = False
    ) -> None:
        self.first_format: str | None = None
        self.played = 0  # the cues up to the last one that gives the program something
        self.start = self.end = 0.0
        self.has_unknown_requests = False
        self._step = self._pause = 0.0
        self._speed = speed
        if not plugs:  # in a trace, they may be the test's doing and not the device's
            events = (event for event in events if event["event"] not in _PLUGGING)
        cues = ((time / speed, kind, value) for time, kind, value in _cues(_sorted(events), name))
        self._spool = Spool(self._noting(_in_pieces(cues)))

    def __iter__(self) -> Iterator[Cue]:
        return iter(self._spool)

    def period(self) -> float:
        """In a loop, the last pause between messages stands between the rounds too."""
        return self.end - self.start + (self._pause or self._step or 1 / self._speed)

    def _noting(self, cues: Iterator[Cue]) -> Iterator[Cue]:
        for count, cue in enumerate(cues, 1):
            time, kind, value = cue
            if kind == "format":
                self.first_format = self.first_format or value
            elif kind != "open":
                if not self.played:
                    self.start = self.end = time
                if (step := time - self.end) > 0:
                    self._step, self.end = step, time
                    self._pause = step if step * self._speed > _PAUSE else self._pause
                self.has_unknown_requests |= kind == "request"
                if kind not in ("tx", "request"):
                    self.played = count
            yield cue


def _sorted(events: Iterable[Event]) -> Iterator[Event]:
    """Data is traced when it ends, with the time at which it began."""
    window: list[tuple[float, int, Event]] = []
    digits = 0
    for number, event in enumerate(events):
        heapq.heappush(window, (event["time"], number, event))
        digits += len(event.get("data", ""))
        while len(window) > _WINDOW_EVENTS or digits > _WINDOW_DIGITS:
            digits -= len(window[0][2].get("data", ""))
            yield heapq.heappop(window)[2]
    yield from (event for _, _, event in sorted(window))


def _cues(events: Iterator[Event], name: str) -> Iterator[Cue]:
    has_opened, descriptors, format, previous = False, 0, None, None
    for event in events:
        kind, time, data = event["event"], event["time"], bytes.fromhex(event.get("data", ""))
        previous = time if previous is None else previous
        if kind == "gap":
            raise Error(f"{name} has a gap at {time} s, so it cannot be replayed; record it again")
        if kind == "open":
            if not descriptors:
                yield time, "open", has_opened
            has_opened, descriptors = True, descriptors + 1
        elif kind == "close":
            descriptors = max(0, descriptors - 1)
        elif kind in _PLUGGING:
            yield time, kind, None
        elif kind in abi.INPUT_LINES:
            previous = time
            yield time, "command", {"line": kind, "level": bool(event["value"])}
        elif (kind in ("tx", "rx") and data) or kind == "request" or _is_line_error(event):
            if not has_opened:  # the recording began after the program had
                has_opened, descriptors = True, 1
                yield previous, "open", False
            if event.get("format", format) != format:
                format = event["format"]
                yield time, "format", str(Framing.parse(format))
            if kind == "error":
                yield time, "command", {"error": event["kind"], "byte": data[0] if data else 0}
            else:
                yield time, kind, _sent(event, data) if kind == "tx" else data


def _is_line_error(event: Event) -> bool:
    return event["event"] == "error" and event.get("kind") in _LINE_ERRORS


def _sent(event: Event, data: bytes) -> Sent:
    each = Framing.parse(event["format"]).duration if "format" in event else 0
    fuzz = event.get("fuzz")
    return data, each, len(data) * fuzz // 100 if isinstance(fuzz, int) else 0


def _in_pieces(cues: Iterator[Cue]) -> Iterator[Cue]:
    """A cue for each byte would be more than the server can time on a fast line."""
    start, piece = 0.0, b""
    for time, kind, value in cues:
        if piece and (kind != "rx" or time - start >= _GRAIN):
            yield start, "rx", piece
            piece = b""
        if kind != "rx":
            yield time, kind, value
            continue
        start, piece = start if piece else time, piece + value
        while len(piece) > _LONGEST_PIECE:
            yield start, "rx", piece[:_LONGEST_PIECE]
            piece = piece[_LONGEST_PIECE:]
    if piece:
        yield start, "rx", piece
