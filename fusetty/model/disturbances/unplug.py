"""The adapter is pulled out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Line


@dataclass(frozen=True)
class Unplug(Disturbance):
    name = "unplug"

    at: int | None = None

    def begin(self, line: Line) -> None:
        line.unplug()

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        yield cls()
        for message in conversation.going("rx"):
            yield from map(cls, sorted({message.at, (message.at + message.end) // 2}))

    def describe(self, message: Message) -> str:
        when = "in the middle of" if (self.at or 0) > message.at else "before"
        return f"the port was unplugged {when} {message.label}"
