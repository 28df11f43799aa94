"""What the wire saw of one run's disturbed block."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.model.disturbances.conversation import Surprise
from fusetty.traces.event import Event


class Turn(NamedTuple):
    """Bytes that one side sent without a pause, before any damage."""

    direction: str
    data: bytes
    start: float
    end: float


@dataclass
class Record:
    """Times are the server's, in seconds."""

    has_struck: bool = False  # every fault of the case really happened
    turns: Sequence[Turn] = ()
    strikes: Sequence[float] = ()  # when each fault on the wire began
    first_read: float | None = None  # after the first fault, if that was a slow message
    end: float = 0
    slept: float = 0  # from that fault on, by the call that waited for the slow message
    surprises: Sequence[Surprise] = ()  # what else the far end could have done
    events: Sequence[Event] = ()  # of the whole run, if it was traced
    began: int = 0  # how many of them came before the block
    flushed_at: float | None = None  # the last flush or open before any byte had come

    @classmethod
    def from_log(cls, text: str) -> "Record":
        """From the port's `.as-sent` file."""
        log = json.loads(text)
        turns = [Turn(way, bytes.fromhex(data), *times) for way, data, *times in log["turns"]]
        times = log["strikes"], log["first_read"], log["end"]
        return cls(False, turns, *times, flushed_at=log["flushed_at"])

    def sent(self) -> bytes:
        """All that the program sent in the block."""
        return b"".join(turn.data for turn in self.turns if turn.direction == "tx")

    def next_request(self) -> Turn | None:
        """The first that the program began after the first fault."""
        since = self.strikes[0] if self.strikes else self.end
        return next((t for t in self.turns if t.direction == "tx" and t.start > since), None)

    def after_the_block(self) -> Sequence[Event]:
        """The events from its end on."""
        marks = (n for n in range(self.began + 1, len(self.events)) if _is_mark(self.events[n]))
        return self.events[next(marks, len(self.events)) :]


def _is_mark(event: Event) -> bool:
    return bool(event["event"] == "disturb")
