"""A stray byte comes before a message, as when a driver switches on or a cable is touched."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line

_GLITCHES = (b"\x00", b"\xff")  # what a UART makes of a long pulse, and of a short one


@dataclass(frozen=True)
class Noise(Disturbance):
    name = "noise"
    family = Family.DAMAGE
    advice = "With no checksum or framing in the protocol, no driver can notice this."

    data: bytes = _GLITCHES[0]

    def begin(self, line: Line) -> None:
        line.deliver(self.data)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from (cls(message.at, glitch) for glitch in _GLITCHES)

    def describe(self, message: Message) -> str:
        return f"a noise byte ({self.data.hex()}) came before {message.label}"

    @property
    def id(self) -> str:
        return f"{super().id}-{self.data.hex()}"
