"""A message comes twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Line, OfMessage


@dataclass(frozen=True)
class Duplicate(OfMessage):
    """The copy is there as soon as the message is, so a driver can always discard it.

    One that came after the next request could not be told from that request's reply.
    """

    name = "duplicate"
    family = Family.OLD_REPLY

    def finish(self, line: Line, covered: bytes) -> None:
        line.deliver_at_once(covered * 2)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        replies = (reply for _, reply in conversation.requests() if reply)
        return (cls(reply.at, len(reply.data)) for reply in replies)

    def describe(self, message: Message) -> str:
        return f"{message.label} came twice"
