"""What the kinds share in which the wire is well, and the device does something rare."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message, Surprise
from fusetty.model.disturbances.disturbance import Disturbance


@dataclass(frozen=True)
class OfDevice(Disturbance):
    """The far end offers the cases, and carries them out."""

    at: int | None = None
    surprise: Surprise = field(kw_only=True)

    def line(self) -> str:
        return ""

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return (cls(surprise=each) for each in conversation.surprises if each.kind == cls.name)

    def describe(self, message: Message) -> str:
        return self.surprise.sentence

    @property
    def id(self) -> str:
        return self.surprise.id
