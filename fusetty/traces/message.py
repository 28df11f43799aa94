"""Bytes that went one way with no pause, and how they are cut into lines."""

import bisect
import itertools
import re
from collections.abc import Iterator

from fusetty.model.framing import Framing
from fusetty.model.text import escape, is_text
from fusetty.traces.event import Event

_SILENCE = 3.5  # characters end a binary message, as they end a Modbus RTU frame
_SHORTEST_SILENCE = 0.00175
_TEXT_PAUSE = 0.05  # programs write text in pieces
_ABUTTING = 1e-6
# A line of text keeps the line ends on both sides of it, as "\r\nOK\r\n" does.
_TEXT_LINE = re.compile(rb"[\r\n]{0,8}[^\r\n]{1,100}[\r\n]{0,8}|[\r\n]{1,32}")
_HEX_LINE = re.compile(rb".{1,32}", re.DOTALL)


class Message:
    def __init__(self, first: Event) -> None:
        self.format: str | None = first.get("format")
        self.interrupted = False  # something else has begun since its last byte
        self._character = Framing.parse(self.format).duration if self.format else 0
        self._data = bytearray()
        self._pieces: list[tuple[int, float]] = []  # where each event's bytes begin, and when
        self._damage: dict[int, str] = {}  # by offset
        self._paced = False
        self._last = self._end = float(first["time"])

    def __len__(self) -> int:
        return len(self._data)

    @property
    def start(self) -> float:
        return self._time_at(0)

    def add(self, event: Event) -> None:
        time, data = event["time"], bytes.fromhex(event["data"])
        self._paced |= self._abuts(time)
        self._pieces.append((len(self._data), time))
        if event["event"] == "error":
            self._damage |= {len(self._data) + at: event["kind"] for at in range(len(data))}
        self._data += data
        self._last, self._end = time, time + len(data) * self._character
        self.interrupted = False

    def goes_on_with(self, event: Event) -> bool:
        time = event["time"]
        if event.get("format") != self.format:
            return False
        if self._abuts(time):
            return True
        # Without pacing, bytes take no time, and the next come before these should have ended.
        gap = time - (self._end if time > self._end - self._character else self._last)
        if self.interrupted or gap > self._longest_pause():
            return False
        is_short = gap < max(_SILENCE * self._character, _SHORTEST_SILENCE)
        return is_short or not self.format or self._is_text(max(0, len(self._data) - 32))

    def patience(self) -> float:
        """How long after one event the next could still belong to this message."""
        return self._longest_pause() + self._character

    def is_over(self, now: float) -> bool:
        return now > self._end + self.patience()

    def take_lines(self, keep_last: bool = False) -> list[tuple[float, str]]:
        """The last line may be kept, to grow."""
        as_text = self._is_text(0)
        spans = [m.span() for m in (_TEXT_LINE if as_text else _HEX_LINE).finditer(self._data)]
        lines = [
            (self._time_at(start), self._show(start, end, as_text))
            for start, end in spans[: len(spans) - keep_last]
        ]
        if keep_last:
            self._forget_before(spans[-1][0])
        return lines

    def _abuts(self, time: float) -> bool:
        return self._end > self._last and abs(time - self._end) < _ABUTTING

    def _longest_pause(self) -> float:
        return max(_SILENCE * self._character, _TEXT_PAUSE)

    def _is_text(self, start: int) -> bool:
        return is_text(b"".join(run for run, kind in self._runs(start, len(self)) if not kind))

    def _runs(self, start: int, end: int) -> Iterator[tuple[bytes, str | None]]:
        if not self._damage:
            yield bytes(self._data[start:end]), None
            return
        for kind, offsets in itertools.groupby(range(start, end), self._damage.get):
            yield bytes(self._data[at] for at in offsets), kind

    def _show(self, start: int, end: int, as_text: bool) -> str:
        words, kinds = [], {}
        for run, kind in self._runs(start, end):
            if kind:
                words += [f"{byte:02x}!" for byte in run]
                kinds[kind] = True
            else:
                words.append(f'"{escape(run)}"' if as_text else run.hex(" "))
        if end < len(self._data) and not (as_text and self._data[end - 1] in b"\r\n"):
            words.append("...")
        return " ".join(words) + (f"  (! {' or '.join(kinds)} error)" if kinds else "")

    def _time_at(self, offset: int) -> float:
        begins, time = self._pieces[bisect.bisect(self._pieces, offset, key=lambda p: p[0]) - 1]
        return time + (offset - begins) * self._character * self._paced

    def _forget_before(self, offset: int) -> None:
        later = [(begins - offset, time) for begins, time in self._pieces if begins > offset]
        self._pieces = [(0, self._time_at(offset)), *later]
        self._damage = {at - offset: kind for at, kind in self._damage.items() if at >= offset}
        del self._data[:offset]
