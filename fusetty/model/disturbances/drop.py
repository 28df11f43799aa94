"""One byte of a message never comes, as after an overrun."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family


@dataclass(frozen=True)
class Drop(Disturbance):
    name = "drop"
    family = Family.DAMAGE
    advice = "With no checksum or fixed length in the protocol, no driver can notice this."

    at: int = 0

    def covers(self) -> int:
        return 1

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from map(cls, message.places())

    def describe(self, message: Message) -> str:
        return f"{message.byte(self.at)} was lost"
