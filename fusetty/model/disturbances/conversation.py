"""The messages of an undisturbed run, from which the places to disturb are chosen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Message(NamedTuple):
    """Bytes that went one way without a pause."""

    direction: str  # "tx" from the program, or "rx" to it
    at: int  # how many bytes had gone that way since the disturbed part began
    data: bytes
    label: str = ""  # such as "the 2nd reply"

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


@dataclass(frozen=True)
class Conversation:
    """`messages` are those of the part to be disturbed. `others` came before and after it."""

    messages: tuple[Message, ...]
    others: tuple[Exchange, ...] = ()  # the latest before it first
    can_stall: bool = True  # a UART with no flow control sends whether or not anyone listens

    def going(self, direction: str) -> list[Message]:
        """The messages that went one way."""
        return [message for message in self.messages if message.direction == direction]

    def requests(self) -> Iterator[tuple[Message, Message | None]]:
        """Each message of the program, with the one that answered it."""
        for message, after in zip(self.messages, (*self.messages[1:], None), strict=False):
            if message.direction == "tx":
                yield message, after if after and after.direction == "rx" else None


def ordinal(number: int) -> str:
    """1st, 2nd, 3rd, 4th."""
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"
