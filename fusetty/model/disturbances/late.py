"""A whole message comes only when the program has stopped waiting for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Line


@dataclass(frozen=True)
class Late(Disturbance):
    name = "late"

    def begin(self, line: Line) -> None:
        line.hold()

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return (cls(message.at) for message in conversation.going("rx"))

    def describe(self, message: Message) -> str:
        return f"{message.label} was held back for as long as the program waited"
