"""What a real port has received, worked out from its marked bytes, its lines and its counters."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from fusetty.far_ends.connection import Command

_MARK = re.compile(rb"(\xff\xff|\xff\0.|\xff\0?\Z)", re.DOTALL)  # as PARMRK writes them
_MOST_PULSES = 100  # of one line, between two looks


class Arrivals:
    """A mark does not name its error, and a look at the lines misses a pulse: counters tell."""

    def __init__(self, levels: Mapping[str, bool], counts: Counter[str]) -> None:
        self._levels, self._counts = dict(levels), counts
        self._untold: Counter[str] = Counter()  # counted by the driver, and not yet passed on
        self._unfinished = b""

    def count(self, counts: Counter[str]) -> None:
        self._untold.update(counts - self._counts)
        self._counts = counts

    def changes(self, name: str, level: bool) -> list[Command]:
        changed = level != self._levels.get(name)
        untold = max(-1, self._untold[name] - changed)  # the count may lag behind the level
        pulses, self._untold[name] = divmod(untold, 2) if untold > 0 else (0, untold)
        self._levels[name] = level
        levels = [level] * changed + [not level, level] * min(pulses, _MOST_PULSES)
        return [{"line": name, "level": each} for each in levels]

    def decode(self, marked: bytes, has_parity: bool) -> Iterator[bytes | Command]:
        pieces, self._unfinished = _MARK.split(self._unfinished + marked), b""
        data = pieces[0]
        for mark, plain in zip(pieces[1::2], pieces[2::2], strict=True):
            if mark == b"\xff\xff":
                data += b"\xff"
            elif len(mark) < 3:
                self._unfinished = mark
            else:
                yield from (data, {"error": self._error(mark[2], has_parity), "byte": mark[2]})
                data = b""
            data += plain
        yield data
        if self._untold.pop("overrun", 0) + self._untold.pop("buffer_overrun", 0):
            yield {"error": "overrun"}

    def _error(self, byte: int, has_parity: bool) -> str:
        kinds = ["parity", "framing"] if has_parity else ["framing", "parity"]
        kinds = kinds if byte else ["break", *kinds]
        kind = next((kind for kind in kinds if self._untold[kind]), kinds[0])
        self._untold[kind] = max(0, self._untold[kind] - 1)
        return kind
