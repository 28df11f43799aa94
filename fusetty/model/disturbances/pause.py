"""A message stops for longer than the program waits, and its rest comes afterwards."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Holding


@dataclass(frozen=True)
class Pause(Holding):
    name = "pause"
    family = Family.PART

    at: int = 1

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from map(cls, message.places(1))

    def describe(self, message: Message) -> str:
        return f"{message.label} stuck at {message.part(self.at)} for as long as the program waited"
