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
    data: bytearray = field(default_factory=bytearray)


class WireLog:
    """explore/record.py reads it."""

    def __init__(self) -> None:
        self._turns: list[_Turn] = []
        self._size = 0
        self._strikes: list[float] = []
        self.end: float | None = None  # when the disturbances were ended
        self.first_read: float | None = None  # after a message that came slowly
        self.flushed_at: float | None = None  # the last flush or open before any byte had come

    def add(self, direction: str, time: float, frame: float, data: bytes) -> None:
        """These bytes began at `time`, and each took `frame` seconds."""
        if self._size >= _REMEMBERED:
            return
        last = self._turns[-1] if self._turns else None
        silence = max(_SILENCE * frame, _SHORTEST_SILENCE)
        if not last or last.direction != direction or time > last.end + silence:
            self._turns.append(last := _Turn(direction, time, time))
        last.data += data
        last.end = time + len(data) * frame
        self._size += len(data)

    def strike(self, time: float) -> None:
        """The next disturbance has begun."""
        self._strikes.append(time)

    def as_json(self, now: float, frame_time: float) -> str:
        """For ctl/NAME/.as-sent."""
        turns = [(turn.direction, turn.data.hex(), turn.start, turn.end) for turn in self._turns]
        times = {"strikes": self._strikes, "first_read": self.first_read, "end": self.end or now}
        facts = {"turns": turns, "frame_time": frame_time, "flushed_at": self.flushed_at}
        return json.dumps(facts | times) + "\n"
