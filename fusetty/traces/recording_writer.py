"""Writing a port's events as a recording, which is short and changes little when it is renewed."""

import bisect
import itertools
import math
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.model.text import escape, is_text
from fusetty.traces import recording
from fusetty.traces.event import Event

_HELD = 2.0  # seconds; data is traced when it ends, so a later event may come before it
_SILENCE, _SHORTEST_SILENCE = 3.5, 0.00175  # characters and seconds that end a Modbus frame
_LATENCY, _TEXT_PAUSE = 0.02, 0.05  # seconds of gaps that may lie within a message, or a line
_LONGEST_MESSAGE = 4096  # bytes that are held
_TEXT_LINE = re.compile(rb"[\r\n]{0,8}[^\r\n]{1,80}[\r\n]{0,8}|[\r\n]{1,32}")
_HEX_LINE = re.compile(rb".{1,32}", re.DOTALL)
_TIMED = (*abi.INPUT_LINES, "unplug", "plug")  # the program decides when all else happens
_ERRORS = [error.value for error in LineError]
_PAUSE = re.compile(r"\w+ \+(\d+(?:\.\d+)?)")
_SAME_SECONDS, _SAME_PART = 0.02, 0.2  # by which a pause may differ and still count as the same


class RecordingWriter:
    """Turns events into lines. `levels` are those of the input lines at the start."""

    def __init__(self, levels: dict[str, int]) -> None:
        self._levels = {name: levels.get(name, 0) for name in abi.INPUT_LINES}
        self._held: list[Event] = []
        self._lines: list[str] = []
        self._message, self._direction, self._pause = bytearray(), "", ""
        self._format, self._character = "", 0.0
        self._since = 0.0  # the time that the next pause counts from
        self._is_reply = False
        self._opens = 0
        self.has_begun = False  # a program has opened the port

    def add(self, events: Iterable[Event]) -> list[str]:
        """The lines that are now complete."""
        for event in events:
            bisect.insort(self._held, event, key=lambda held: held["time"])
        return self._release(self._held[-1]["time"] - _HELD if self._held else 0)

    def flush(self) -> list[str]:
        """All the rest, once the port has fallen quiet."""
        lines = self._release(math.inf)
        self._end_message()
        return lines + self._release(0)

    def _release(self, until: float) -> list[str]:
        ready = list(itertools.takewhile(lambda event: event["time"] < until, self._held))
        del self._held[: len(ready)]
        for event in ready:
            self._write(event)
        lines, self._lines = self._lines, []
        return lines

    def _write(self, event: Event) -> None:
        name, time = event["event"], event["time"]
        if not self.has_begun:
            self._begin(event)
        if not self.has_begun:
            return
        if name in ("tx", "rx"):
            self._add_data(event)
        elif name == "error" and event["kind"] in _ERRORS:
            self._set_format(event)
            self._say(f"error{self._pause_until(time)} {event['kind']} {event.get('data', '00')}")
            self._since += self._character
        elif name in ("open", "close"):
            self._opens = max(0, self._opens + (1 if name == "open" else -1))
            if self._opens == (name == "open"):
                self._say(name)
                self._since = time if name == "open" else self._since
        elif name in (*recording.LEVELS, *recording.BARE):
            if name in abi.OUTPUT_LINES and not self._opens:
                return  # an open or a close has moved it
            pause = self._pause_until(time) if name in _TIMED else ""
            self._say(f"{name}{pause} {event.get('value', '')}".rstrip())

    def _begin(self, event: Event) -> None:
        if event["event"] in self._levels:
            self._levels[event["event"]] = event["value"]
        elif event["event"] == "open":
            self.has_begun = True
            self._lines += [recording.HEADING, *(f"{n} {up}" for n, up in self._levels.items())]

    def _add_data(self, event: Event) -> None:
        time, direction, data = event["time"], event["event"], bytes.fromhex(event["data"])
        self._set_format(event)
        if direction != self._direction or not self._goes_on_at(time):
            self._is_reply = self._direction == "tx"
            self._end_message()
            self._direction = direction
            self._pause = self._pause_until(time) if direction == "rx" else ""
        self._message += data
        duration = len(data) * self._character
        self._since = (self._since if direction == "rx" else time) + duration

    def _goes_on_at(self, time: float) -> bool:
        """An adapter delivers a message in pieces, and their gaps differ from run to run."""
        if len(self._message) >= _LONGEST_MESSAGE:
            return False
        silence = max(_SILENCE * self._character, _SHORTEST_SILENCE)
        if is_text(bytes(self._message[-32:])) and self._message[-1] not in b"\r\n":
            silence += _TEXT_PAUSE
        elif self._direction == "tx" or self._is_reply:  # a stream's gaps are the device's own
            silence += _LATENCY
        return time - self._since < silence

    def _set_format(self, event: Event) -> None:
        if event.get("format", self._format) != self._format:
            self._format = event["format"]
            self._character = Framing.parse(self._format).duration
            self._say(f"format {self._format}")

    def _pause_until(self, time: float) -> str:
        """Rounded down to a millisecond. The rest goes to the next pause, so none adds up."""
        milliseconds = max(0, int((time - self._since) * 1000 + 1e-3))
        self._since += milliseconds / 1000
        return f" +{milliseconds / 1000:.3f}".rstrip("0").rstrip(".") if milliseconds else ""

    def _say(self, line: str) -> None:
        self._end_message()
        self._lines.append(line)

    def _end_message(self) -> None:
        as_text = is_text(bytes(self._message))
        for piece in (_TEXT_LINE if as_text else _HEX_LINE).findall(self._message):
            data = f'"{escape(piece)}"' if as_text else piece.hex(" ")
            self._lines.append(f"{self._direction}{self._pause} {data}")
            self._pause = ""
        self._message.clear()
        self._direction = ""


def keeping_what_is_same(old: list[str], new: list[str]) -> Iterator[str]:
    """The new lines, but the old ones for each message that has only moved a little in time."""
    earlier = defaultdict[object, deque[tuple[float, list[str]]]](deque)
    try:
        for key, pause, lines in _messages(old):
            earlier[key].append((pause, lines))
    except Error:
        earlier.clear()  # someone has edited it by hand
    for key, pause, lines in _messages(new):
        was, old_lines = earlier[key].popleft() if earlier[key] else (math.inf, [])
        yield from old_lines if abs(pause - was) <= _SAME_SECONDS + _SAME_PART * pause else lines


def _messages(lines: list[str]) -> Iterator[tuple[object, float, list[str]]]:
    """Each run of lines with one first word: what it says, the sum of its pauses, and the lines."""
    for word, group in itertools.groupby(lines, lambda line: line.partition(" ")[0]):
        run = list(group)
        pause = sum(float(match[1]) for match in map(_PAUSE.match, run) if match)
        if word in ("tx", "rx"):
            said = "".join(event["data"] for event in recording.events([recording.HEADING, *run]))
            yield (word, said), pause, run
        else:
            yield (word, *(re.sub(r" \+[\d.]+", "", line) for line in run)), pause, run
