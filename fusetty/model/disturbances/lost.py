"""A whole message never comes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, OfMessage


@dataclass(frozen=True)
class Lost(OfMessage):
    name = "lost"
    family = Family.ABSENCE

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return (cls(message.at, len(message.data)) for message in conversation.going("rx"))

    def describe(self, message: Message) -> str:
        return f"{message.label} was lost"
