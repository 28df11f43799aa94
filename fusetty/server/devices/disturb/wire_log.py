"""What each side sent while disturbances were in force, before any damage, and when."""

import json
from dataclasses import dataclass, field

_REMEMBERED = 1 << 17  # bytes
_SILENCE, _SHORTEST_SILENCE = 3.5, 0.00175  # frames, and seconds, that end a turn


@dataclass
class _Turn:
    direction: str
    start: float
    end: float
    read_at: float  # when the program had last read or flushed, as the turn began
    data: bytearray = field(default_factory=bytearray)


class WireLog:
    """explore/record.py reads it."""

    def __init__(self) -> None:
        self._turns: list[_Turn] = []
        self._size = 0
        self._strikes: list[float] = []
        self._end: tuple[float, float] | None = None

    def add(self, direction: str, time: float, frame: float, data: bytes, read_at: float) -> None:
        """These bytes began at `time`, and each took `frame` seconds."""
        if self._size >= _REMEMBERED:
            return
        last = self._turns[-1] if self._turns else None
        silence = max(_SILENCE * frame, _SHORTEST_SILENCE)
        if not last or last.direction != direction or time > last.end + silence:
            self._turns.append(last := _Turn(direction, time, time, read_at))
        last.data += data
        last.end = time + len(data) * frame
        self._size += len(data)

    def strike(self, time: float) -> None:
        """The next disturbance has begun."""
        self._strikes.append(time)

    def end(self, time: float, read_at: float) -> None:
        """The disturbances were ended."""
        self._end = time, read_at

    def as_json(self, time: float, read_at: float) -> str:
        """If it has not ended, these are given for its end."""
        turns = [(t.direction, t.data.hex(), t.start, t.end, t.read_at) for t in self._turns]
        end = self._end or (time, read_at)
        return json.dumps({"turns": turns, "strikes": self._strikes, "end": end}) + "\n"
