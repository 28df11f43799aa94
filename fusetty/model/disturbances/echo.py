"""The program hears its own request, as on RS-485 or from a modem that has reset."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Line, OfMessage


@dataclass(frozen=True)
class Echo(OfMessage):
    name = "echo"
    family = Family.ECHO
    direction = "tx"

    def carry(self, line: Line, data: bytes) -> None:
        line.deliver_at_once(data)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for request, reply in conversation.requests():
            # Where the reply repeats the request, as to a Modbus write, an echo looks the same.
            if not (reply and reply.data.startswith(request.data)):
                yield cls(request.at, len(request.data))

    def caveat(self, conversation: Conversation) -> str:
        return (
            "This happens on a two-wire RS-485 bus, and with a device whose echo has come back on. "
            "If yours can do neither, {skip}."
        )

    def describe(self, message: Message) -> str:
        return f"{message.label} was echoed back"
