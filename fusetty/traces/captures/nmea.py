"""NMEA 0183 logs, as gpsfake plays them. Their only clock is the time of day in each fix."""

import functools
import operator
import re
from collections.abc import Iterable, Iterator

from fusetty.model.framing import Framing
from fusetty.traces.event import Event
from fusetty.traces.lines import is_blank, is_comment, raw

_START = re.compile(r'(?:\\[^\\]*\\)?"?[$!][A-Z][A-Z0-9]{2,9}"?([,;\t])')  # after any tag block
_BINARY = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\udc80-\udcff]")
_FORMAT = re.compile(r"#\s*Serial:\s*([0-9]+\s+[5-8][NEO][12])\b", re.IGNORECASE)
_TIME = re.compile(r"([01][0-9]|2[0-3])([0-5][0-9])((?:[0-5][0-9]|60)(?:\.[0-9]*)?)")
_TIME_FIELDS = dict.fromkeys(("GGA", "RMC", "GNS", "ZDA", "GST", "GBS", "GRS"), 1) | {"GLL": 5}
_NO_FIX = {"GGA": (6, "0"), "RMC": (2, "V"), "GLL": (6, "V")}  # a field, and its value
_DAY = 86400
_JUMP = 10  # seconds; a clock that moves further than this, and should not, has been set


def recognises(head: list[str]) -> bool:
    return any(map(_START.match, head))


def events(lines: Iterable[str]) -> Iterator[Event]:
    clock, binary = _Clock(), False
    format: Event = {}
    for line in lines:
        if start := _START.match(line.lstrip()):
            sentence = _as_sent(line.strip(), start[1])
            clock.read(sentence)
            line, binary = sentence + "\r\n", False
        elif binary or (_BINARY.search(line) and not is_comment(line)):
            binary = True  # a packet between sentences, in which a line end is data
        elif is_comment(line) or is_blank(line):
            if stated := _FORMAT.search(line):
                format = {"format": str(Framing.parse(" ".join(stated[1].split())))}
            continue
        else:
            line = line.rstrip("\r\n") + "\r\n"
        yield {"time": round(clock.elapsed, 6), "event": "rx", "data": raw(line).hex(), **format}


def _as_sent(line: str, separator: str) -> str:
    """Undo a spreadsheet's quotes, separators, decimal commas and padding."""
    if line.startswith('"') or separator != ",":
        line = ",".join(cell.strip('"').replace(",", ".") for cell in line.split(separator))
    return re.sub(r"(\*[0-9A-Fa-f]{2}),+$", r"\1", line)


def _is_intact(body: str, checksum: str) -> bool:
    return not checksum or checksum.upper() == f"{functools.reduce(operator.xor, raw(body)):02X}"


class _Clock:
    """Seconds since the first time in the log. It never runs backwards."""

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._time_of_day: float | None = None
        self._has_had_fix = False

    def read(self, sentence: str) -> None:
        body, _, checksum = sentence.rpartition("$")[2].partition("*")
        fields = dict(enumerate(body.split(",")))
        kind = fields[0][2:] if not body.startswith("P") else ""  # P is for proprietary
        index = 2 if body.startswith("PUBX,00,") else _TIME_FIELDS.get(kind)
        time = _TIME.fullmatch(fields.get(index, "")) if index else None
        if time and _is_intact(body, checksum):
            self._move_to(int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3]))
            if kind in _NO_FIX:
                index, no_fix = _NO_FIX[kind]
                self._has_had_fix |= fields.get(index) != no_fix
            else:
                self._has_had_fix |= kind in ("GNS", "")

    def _move_to(self, time_of_day: float) -> None:
        if self._time_of_day is not None:
            step = (time_of_day - self._time_of_day + _DAY / 2) % _DAY - _DAY / 2
            if -_JUMP <= step < 0:
                return  # a straggler from an earlier fix
            was_set = step < 0 or (step > _JUMP and not self._has_had_fix)
            self.elapsed += 1 if was_set else step
        self._time_of_day = time_of_day
