"""Checking what we took from a log against what we left, so that a wrong guess is never silent."""

import itertools
import re

from fusetty.errors import Error
from fusetty.traces.captures.log_messages import Message

_PORT = re.compile(r"\b(?:tty[A-Z]+|COM|rfcomm|wwan\d+at|pts/)\d+")
_ACKNOWLEDGEMENTS = b"\x06", b"\x15", b"\x18"  # these often have a label of their own
_MOST_SHOWN, _WIDTH = 5, 70  # lines, and characters of each
_LONGEST_RUN = 1 << 16  # bytes in which a skipped line's data is looked for
_RECENT = 1024  # bytes, of the lines before the last one
_MOST_WAITING = 20  # skipped lines that wait for the data after them
_SAMPLE = 200  # messages; a second layer logs every frame, so it shows in the first ones


class Unread:
    """The lines that look like the port's data, and were skipped."""

    def __init__(self) -> None:
        self.count = 0
        self._shown: list[str] = []

    def add(self, number: int, line: str) -> None:
        """Only the first few are shown."""
        self.count, line = self.count + 1, line.strip()
        line = line if len(line) <= _WIDTH else f"...{line[3 - _WIDTH :]}"
        if self.count <= _MOST_SHOWN:
            self._shown.append(f"line {number} ({line!r})")

    def __str__(self) -> str:
        more = f" and {self.count - _MOST_SHOWN} more" * (self.count > _MOST_SHOWN)
        verbs = "looks like data, and was" if self.count == 1 else "look like data, and were"
        return f"{', '.join(self._shown)}{more} {verbs} not read" if self.count else ""


class Doubts:
    """Is told of each message in turn. `is_guessing` if the user has not chosen the lines."""

    def __init__(self, is_guessing: bool) -> None:
        self._is_guessing, self._unread = is_guessing, Unread()
        self._firsts: dict[str, Message] = {}  # for each direction, and with a port's name
        self._sample: list[tuple[str, Message, bytes]] = []
        self._last_frame: tuple[str, Message] | None = None
        self._usual_way = ""  # of the run's marker, whatever --rx says
        self._way, self._run, self._runs = "", b"", 0  # a run ends when the direction changes
        self._waiting: list[tuple[int, Message]] = []  # skipped, each with its run

    def used(self, message: Message, way: str, data: bytes) -> None:
        """Raises Error if it may be of another port, or another layer, than one before it."""
        if self._is_guessing and data not in _ACKNOWLEDGEMENTS:
            self._refuse_rivals(message, way)
            self._last_frame = way, message
        if way != self._way:
            self._way, self._run, self._runs = way, b"", self._runs + 1
        self._usual_way, self._run = message.line.direction, self._run[-_LONGEST_RUN:] + data
        if len(self._sample) < _SAMPLE:
            self._sample.append((way, message, data))
        recent = self._run[-len(data) - _RECENT :]
        self._waiting = [each for each in self._waiting if not self._is_in(each[1], recent)]
        while self._waiting and self._waiting[0][0] < self._runs - 1:
            self._give_up_first()

    def skipped(self, message: Message) -> None:
        """It does no harm if its bytes are in the data just before or after it."""
        if not self._is_in(message, self._run):
            self._waiting.append((self._runs, message))
        if len(self._waiting) > _MOST_WAITING:
            self._give_up_first()

    def finish(self) -> str:
        """What we are not sure of, or ""."""
        while self._waiting:
            self._give_up_first()
        return "; ".join(filter(None, (str(self._unread), _layers(self._sample))))

    def _give_up_first(self) -> None:
        _, message = self._waiting.pop(0)
        self._unread.add(message.number, message.line.text)

    def _is_in(self, message: Message, run: bytes) -> bool:
        line, unslipped = (
            message.line,
            run.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"),
        )
        least = 1 if line.marker else 2  # one byte may match by chance
        shown = [data for data in line.reading.meanings.values() if len(data) >= least]
        is_same_way = line.direction in ("", self._usual_way)
        return is_same_way and any(data in run or data in unslipped for data in shown)

    def _refuse_rivals(self, message: Message, way: str) -> None:
        port, first = _PORT.search(message.line.head), self._firsts.setdefault(way, message)
        named = self._firsts.setdefault("port", message) if port else message
        if port and port[0] not in _PORT.findall(named.line.head):
            other = named
        elif first.line.marker.lower() != message.line.marker.lower():
            other = first
        elif (last := self._last_frame) and last[0] == way and last[1].source != message.source:
            other = last[1]
        else:
            return
        raise Error(
            f"{other} and {message} may be different ports, or the same bytes twice; choose lines "
            "with --only PATTERN, or only= in Python. A pattern that matches both takes both"
        )


def _layers(sample: list[tuple[str, Message, bytes]]) -> str:
    """Only their bytes show that lines which look alike come from two layers of a program."""
    runs = [list(run) for _, run in itertools.groupby(sample, lambda each: each[0])]
    shown = [(way, message.source, data) for way, message, data in sample]
    is_doubled = len(runs) > 2 and shown[::2] == shown[1::2]  # or else a repeat is a retry
    pairs = []
    for run in runs:
        for at, (_, message, data) in enumerate(run):
            sides = [
                [e for e in side if is_doubled or (e[1].source, e[2]) != (message.source, data)]
                for side in (run[max(0, at - 3) : at], run[at + 1 : at + 4])
            ]
            hits = [side for side in sides if _is_framed_in(data, b"".join(e[2] for e in side))]
            # A stream that repeats itself has each of its pieces on both sides, but cut up.
            if len(hits) == 1 or any(_is_framed_in(data, e[2]) for side in hits for e in side):
                pairs.append((message, max(hits[0], key=lambda each: len(each[2]))[1]))
    if not pairs or 8 * len(pairs) < len(sample):  # a few may match by chance
        return ""
    one, other = sorted(pairs[0], key=lambda each: each.number)
    return f"{one} and {other} may be the same bytes, logged twice"


def _is_framed_in(data: bytes, frame: bytes) -> bool:
    """Any byte may be escaped as SLIP, HDLC or DLE does it, and COBS changes a zero."""
    forms = (rb"(?:\x%02x|[\xdb\x7d\x10\x1b].)" % byte if byte else b"." for byte in data[:24])
    is_telling = len(set(data[:24]) - set(b"\0\r\n")) > 1
    return is_telling and bool(re.search(b"".join(forms), frame, re.DOTALL))
