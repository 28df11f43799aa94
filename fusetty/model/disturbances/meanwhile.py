"""Another thread or task uses the driver while a call is under way."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family
from fusetty.model.disturbances.intrusion import Intrusion


@dataclass(frozen=True)
class Meanwhile(Intrusion):
    name = "meanwhile"
    family = Family.LOCK
    needs = "{declare_meanwhile}"
    moment = 0.01

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        yield from super().cases(conversation)
        yield from (cast(Self, MeanwhileSending(each.at)) for each in conversation.going("tx"))
        for request, reply in conversation.requests():
            if reply and not request.is_rest:
                yield cast(Self, MeanwhileSent(request.at, request.end))

    def describe(self, message: Message) -> str:
        return f"the meanwhile function was started {self.when(message)}"


@dataclass(frozen=True)
class MeanwhileSending(Meanwhile):
    """Its point is a byte of a request, which the program may be writing in pieces."""

    direction = "tx"

    def line(self) -> str:
        return ""

    def when(self, message: Message) -> str:
        return f"as {message.label} began"

    @property
    def id(self) -> str:
        return f"{super().id}-sending"


@dataclass(frozen=True)
class MeanwhileSent(MeanwhileSending):
    """It begins inside the write that brings the count to `sent`, and gets any lock let go then."""

    sent: int = 0

    def when(self, message: Message) -> str:
        return f"just as {message.label} had been written"

    @property
    def id(self) -> str:
        return f"{self.name}-{self.at}-sent"
