"""A message comes twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Line, OfMessage

_MOST = 2048  # bytes of many copies; they fit in a terminal's input queue


@dataclass(frozen=True)
class Duplicate(OfMessage):
    """The copy is there as soon as the message is, so a driver can always discard it.

    One that came after the next request could not be told from that request's reply.
    """

    name = "duplicate"
    family = Family.OLD_REPLY

    copies: int | None = None  # if there is more than one

    def finish(self, line: Line, covered: bytes) -> None:
        line.deliver_at_once(
            covered * min(1 + (self.copies or 1), max(2, _MOST // max(1, len(covered))))
        )

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        replies = (reply for _, reply in conversation.requests() if reply)
        return (cls(reply.at, len(reply.data)) for reply in replies)

    def describe(self, message: Message) -> str:
        return f"{message.label} came twice"
