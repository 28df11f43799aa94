"""The messages of an undisturbed run, from which the places to disturb are chosen."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Protocol

_END = attrgetter("end")


class Message(NamedTuple):
    """Bytes that went one way without a pause."""

    direction: str  # "tx" from the program, or "rx" to it
    at: int  # how many bytes had gone that way since the disturbed part began
    data: bytes
    label: str = ""  # such as "the 2nd reply"
    is_rest: bool = False  # of one that was under way when the disturbed part began

    @property
    def end(self) -> int:
        """The place after its last byte."""
        return self.at + len(self.data)

    def places(self, first: int = 0) -> range:
        """The places of its bytes, from its `first` on."""
        return range(self.at + first, self.end)

    def byte(self, place: int) -> str:
        """One of its bytes in words, such as "the 3rd byte of the reply"."""
        which = "last" if place == self.end - 1 else ordinal(place - self.at + 1)
        return f"the {which} byte of {self.label}"

    def part(self, place: int) -> str:
        """What is before a place in words, such as "3 of its 10 bytes"."""
        return f"{place - self.at} of its {len(self.data)} bytes"


class Exchange(NamedTuple):
    """A request, and all that came before the next."""

    request: bytes
    reply: bytes


class Surprise(Protocol):
    """Something legal but rare that a far end offers to do."""

    @property
    def kind(self) -> str:
        """The name of its disturbance."""

    @property
    def at(self) -> int:
        """At which of the far end's turns."""

    @property
    def where(self) -> str:
        """Its place in that turn, such as "before" the reply."""

    @property
    def id(self) -> str:
        """Its name among the cases."""

    @property
    def sentence(self) -> str:
        """What happened, as a clause in the past tense."""


@dataclass(frozen=True)
class Conversation:
    """`messages` are those of the part to be disturbed. `others` came before and after it."""

    messages: tuple[Message, ...]
    others: tuple[Exchange, ...] = ()  # the latest before it first
    can_stall: bool = True  # a UART with no flow control sends whether or not anyone listens
    earlier: int = 0  # how many of `others` came before it
    adapter: str = "ideal"
    has_flow_control: bool = False
    is_open: bool = True  # whether a program had the port open when the part began
    flushes_late: bool = False  # it discarded its input while the device's first word was due
    frames_end_by_silence: bool = False  # so that a pause in a message breaks the protocol
    terminator: bytes = b""  # of a request, if the far end has named one
    surprises: tuple[Surprise, ...] = ()  # what the far end could have done
    # Whether the far end would still find the end of a request that has become these bytes.
    is_whole_request: Callable[[bytes], bool] | None = None

    def going(self, direction: str) -> Sequence[Message]:
        """The messages that went one way."""
        return self._by_direction[direction]

    def message_at(self, direction: str, place: int | None) -> Message:
        """The message that holds a place. For no place, it is the first."""
        if place is None:
            return self.messages[0]
        messages = self.going(direction)
        return messages[min(bisect.bisect(messages, place, key=_END), len(messages) - 1)]

    def requests(self) -> Iterator[tuple[Message, Message | None]]:
        """Each message of the program, with the one that answered it."""
        for message, after in zip(self.messages, (*self.messages[1:], None), strict=False):
            if message.direction == "tx":
                yield message, after if after and after.direction == "rx" else None

    @cached_property
    def _by_direction(self) -> dict[str, list[Message]]:
        return {way: [m for m in self.messages if m.direction == way] for way in ("tx", "rx")}


def ordinal(number: int) -> str:
    """1st, 2nd, 3rd, 4th."""
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"
