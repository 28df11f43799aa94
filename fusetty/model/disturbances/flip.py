"""One bit of a message is inverted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line, Tried


@dataclass(frozen=True)
class Flip(Disturbance):
    name = "flip"
    family = Family.DAMAGE
    tried = Tried.BY_NAME  # they are most of all cases, and seldom find what the others do not
    advice = "With no checksum in the protocol, no driver can notice this."

    at: int = 0
    bit: int = 0

    def covers(self) -> int:
        return 1

    def carry(self, line: Line, data: bytes) -> None:
        line.deliver(bytes((data[0] ^ 1 << self.bit,)))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from (cls(at, bit) for at in message.places() for bit in range(8))

    def describe(self, message: Message) -> str:
        return f"bit {self.bit} of {message.byte(self.at)} was inverted"

    @property
    def id(self) -> str:
        return f"{super().id}-{self.bit}"
