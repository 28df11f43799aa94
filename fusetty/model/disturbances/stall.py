"""The device stops taking data, as when its firmware hangs or it holds CTS low."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Line


@dataclass(frozen=True)
class Stall(Disturbance):
    name = "stall"
    direction = "tx"

    def begin(self, line: Line) -> None:
        line.stall()

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return (cls(message.at) for message in conversation.going("tx") if conversation.can_stall)

    def describe(self, message: Message) -> str:
        return f"the device stopped taking data before {message.label}"
