"""A byte that seems to give a message's length is damaged, so that it promises far more."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Tried
from fusetty.model.disturbances.flip import Flip

_HEADER, _OVERHEAD = 5, 12  # the most bytes that hold a length, and that a length leaves out


@dataclass(frozen=True)
class Length(Disturbance):
    """The byte may be data after all, so a wrong value does not count. What comes after does."""

    name = "length"
    family = Family.DAMAGE
    tried = Tried.THOROUGHLY

    at: int = 0

    def line(self) -> str:
        return str(Flip(self.at, 7))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            size = len(message.data)
            for place, byte in enumerate(message.data[:-1][:_HEADER]):
                if max(1, size - _OVERHEAD) <= byte <= min(size, 0x7F) and not message.is_rest:
                    yield cls(message.at + place)

    def describe(self, message: Message) -> str:
        return f"{message.byte(self.at)}, which may be a length, had 128 added"
