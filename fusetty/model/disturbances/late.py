"""A whole message comes only when the program has stopped waiting for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Holding


@dataclass(frozen=True)
class Late(Holding):
    name = "late"
    family = Family.ABSENCE

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return (cls(message.at) for message in conversation.going("rx"))

    def describe(self, message: Message) -> str:
        return f"{message.label} was held back for as long as the program waited"
