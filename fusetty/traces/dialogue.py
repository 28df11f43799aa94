"""A port's events as people read them: whole messages, with all else in its place between them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.model import abi
from fusetty.traces.discards import merged
from fusetty.traces.event import Event
from fusetty.traces.losses import merged_losses
from fusetty.traces.message import Message
from fusetty.traces.show import describe, row

_HELD = 0.25  # seconds for which lines are gathered, to be put in order
_LONGEST_HELD = 2  # seconds that a line may go on growing
_MOST_HELD = 4096  # events, or bytes of one message
_DAMAGE = ("parity", "framing")
# Which bytes came before one of these matters more than that the message stays whole.
_CUTTING = {*abi.MODEM_LINES, "break", "hangup", "unplug", "gap"}
# These speak of the data around them.
_REMARKS = {"error", "late", "underrun", "mismatch"}


@dataclass
class Line:
    time: float
    name: str
    details: str
    repeats: int = 1

    def __str__(self) -> str:
        times = f"  ({self.repeats} times)" if self.repeats > 1 else ""
        return row(self.time, self.name, self.details + times)


class _Place(NamedTuple):
    """Data is traced when it ends, and bears the time when it began."""

    not_before: float
    turn: float


class Dialogue:
    """Lines are held for a moment only, so memory does not grow with the trace."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[Message, _Place]] = {}  # by direction
        self._held: list[tuple[_Place, Line]] = []
        self._note: Line | None = None  # the last, while it could still repeat
        self._noted: Event = {}  # and what it tells of
        self._turns = itertools.count()
        self._floor = self._gathered_since = -math.inf
        self._gathered = 0
        self._knows_format = False

    def add(self, event: Event) -> list[Line]:
        """The lines that are now complete."""
        time, lines = event["time"], []
        if time < self._gathered_since - _LONGEST_HELD:  # another recording follows
            lines = self.flush()
        elif time > self._gathered_since + _HELD or self._is_full():
            lines = self._release(time)
        self._gathered += 1
        if self._gathered == 1:
            self._gathered_since = time
        if direction := _direction(event):
            self._add_data(direction, event)
        else:
            self._add_note(event)
        return lines

    def patience(self) -> float | None:
        """After this many seconds with no event, call flush(). None if nothing is held."""
        waits = [message.patience() for message, _ in self._open.values()]
        return max(waits, default=0.05 if self._held else None)

    def flush(self) -> list[Line]:
        self._close_all()
        self._floor = -math.inf
        return self._take_until(math.inf)

    def _add_data(self, direction: str, event: Event) -> None:
        if direction in self._open and not self._open[direction][0].goes_on_with(event):
            self._close(direction)
        if direction not in self._open:
            self._begin(direction, event)
        self._open[direction][0].add(event)

    def _begin(self, direction: str, event: Event) -> None:
        if "format" in event and not self._knows_format:
            self._add_note({"time": event["time"], "event": "settings", "value": event["format"]})
        turn: float = next(self._turns)
        for other, place in self._open.values():
            other.interrupted = True
            if direction == "tx" and other.format and other.start == event["time"]:
                turn = place.turn - 0.5  # a loopback's echo is traced before its cause
        self._open[direction] = Message(event), _Place(self._floor, turn)
        self._note = None

    def _add_note(self, event: Event) -> None:
        name, time = event["event"], event["time"]
        self._knows_format |= name == "settings"
        if name in _CUTTING or (name == "error" and event.get("kind") == "break"):
            self._close_all()
            self._floor = max(self._floor, time)
        elif name not in _REMARKS:
            for message, _ in self._open.values():
                message.interrupted = True
        details = describe(event)
        if self._note and (
            total := merged(self._noted, event) or merged_losses(self._noted, event)
        ):
            self._noted, self._note.details = total, describe(total)
        elif self._note and (self._note.name, self._note.details) == (name, details):
            self._note.repeats += 1
        else:
            self._noted, self._note = event, Line(time, name, details)
            self._hold(self._note, _Place(self._floor, next(self._turns)))

    def _hold(self, line: Line, place: _Place) -> None:
        self._held.append((place._replace(not_before=max(line.time, place.not_before)), line))

    def _close(self, direction: str, keep_last: bool = False) -> None:
        message, place = self._open[direction] if keep_last else self._open.pop(direction)
        for time, details in message.take_lines(keep_last):
            self._hold(Line(time, direction, details), place)

    def _close_all(self) -> None:
        for direction in list(self._open):
            self._close(direction)

    def _is_full(self) -> bool:
        sizes = (len(message) for message, _ in self._open.values())
        return max(self._gathered, *sizes, 0) > _MOST_HELD

    def _release(self, now: float) -> list[Line]:
        for direction, (message, _) in list(self._open.items()):
            self._close(direction, keep_last=True)
            if message.is_over(now) or now > message.start + _LONGEST_HELD:
                self._close(direction)
        starts = [message.start for message, _ in self._open.values()]
        waits = starts and len(self._held) < _MOST_HELD
        return self._take_until(min(starts) if waits else math.inf)

    def _take_until(self, time: float) -> list[Line]:
        self._held.sort(key=lambda held: held[0])
        lines = [line for place, line in self._held if place.not_before <= time]
        del self._held[: len(lines)]
        self._note, self._gathered = None, 0
        return lines


def lines_of(events: Iterable[Event]) -> Iterator[Line]:
    dialogue = Dialogue()
    for event in events:
        yield from dialogue.add(event)
    yield from dialogue.flush()


def _direction(event: Event) -> str | None:
    name = event["event"]
    if not event.get("data"):
        return None
    if name == "error" and event.get("kind") in _DAMAGE:
        return "rx"
    return name if name in ("tx", "rx") else None
