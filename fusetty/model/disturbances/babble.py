"""Bytes keep coming that never make a message, as at a wrong speed or from a device gone astray."""

import itertools
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line, Tried
from fusetty.model.text import is_text, show_bytes

# A driver that limits a message's length soon gets that far. After that a trickle is enough to keep
# one waiting that has no limit, and it costs far less.
_AT_FULL_SPEED = 4200  # bytes
_SHORTEST_GAP, _GAP_OF_THE_TRICKLE = 0.005, 0.04  # seconds
_FILLERS = b"UxZqwj" + bytes(range(256))
_JUNK_LINE = 7  # bytes


@dataclass(frozen=True)
class Babble(Disturbance):
    """`data` comes again and again, in place of all that the device sends from there on."""

    name = "babble"
    family = Family.PART
    tried = Tried.THOROUGHLY

    at: int = 0
    data: bytes = b"U"

    def covers(self) -> int:
        return sys.maxsize

    def lasts(self) -> bool:
        return True

    def begin(self, line: Line) -> None:
        line.keep_sending(self._pieces(line.frame_time))

    def _pieces(self, frame_time: float) -> Iterator[tuple[float, bytes]]:
        size = max(len(self.data), min(int(_SHORTEST_GAP / frame_time), 512))
        piece = self.data * (size // len(self.data))
        gap = max(_SHORTEST_GAP, len(piece) * frame_time)
        yield from itertools.repeat((gap, piece), _AT_FULL_SPEED // len(piece))
        yield from itertools.repeat((max(gap, _GAP_OF_THE_TRICKLE), self.data))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        messages = conversation.going("rx")
        used = set(itertools.chain.from_iterable(message.data for message in messages))
        filler = bytes((next((byte for byte in _FILLERS if byte not in used), _FILLERS[0]),))
        for message in messages:
            yield cls(message.at, filler)
            if len(message.data) > 1:
                yield cls((message.at + message.end) // 2, filler)
            if is_text(message.data) and (ending := re.search(rb"\r\n|\r|\n", message.data)):
                yield cls(message.at, filler * _JUNK_LINE + ending[0])

    def caveat(self, conversation: Conversation) -> str:
        return (
            "A device at the wrong speed, or a loose wire, can do this. "
            "Limit the time and the length of a whole message."
        )

    def describe(self, message: Message) -> str:
        rest = "the rest of " * (self.at > message.at)
        what = "lines of junk" if self.data[1:] else f"bytes ({show_bytes(self.data)})"
        return f"{what} kept coming in place of {rest}{message.label}"

    @property
    def id(self) -> str:
        return super().id + "-lines" * bool(self.data[1:])
