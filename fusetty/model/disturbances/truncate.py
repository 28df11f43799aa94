"""The end of a message never comes, as when the device resets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, OfMessage


@dataclass(frozen=True)
class Truncate(OfMessage):
    name = "truncate"
    family = Family.PART

    at: int = 1

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from (cls(at, message.end - at) for at in message.places(1))

    def describe(self, message: Message) -> str:
        return f"{message.label} was cut off at {message.part(self.at)}"
