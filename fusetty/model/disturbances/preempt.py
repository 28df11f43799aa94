"""The thread that sends a request loses the processor, and so the reply is there before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Tried

_LONGEST_REPLY = 2048  # bytes; every adapter holds that many for a program that does not read


@dataclass(frozen=True)
class Preempt(Disturbance):
    """The write that brings the count to `sent` returns only when `received` bytes have come."""

    name = "preempt"
    direction = "tx"
    family = Family.LOCK
    tried = Tried.THOROUGHLY

    at: int = 0
    sent: int = 0
    received: int = 0

    def line(self) -> str:
        return ""

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for request, reply in conversation.requests():
            if reply and not request.is_rest and len(reply.data) <= _LONGEST_REPLY:
                yield cls(request.at, request.end, reply.end)

    def is_harmless(self, conversation: Conversation) -> bool:
        return True

    def caveat(self, conversation: Conversation) -> str:
        return (
            "A busy machine or a quick device does this. Discard old input, and get ready for the "
            "reply, before the request is written."
        )

    def describe(self, message: Message) -> str:
        return f"the thread that wrote {message.label} was held up while the device answered"
