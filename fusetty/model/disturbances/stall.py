"""The device stops taking data, as when its firmware hangs or it holds CTS low."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.adapters import IDEAL
from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line


@dataclass(frozen=True)
class Stall(Disturbance):
    name = "stall"
    family = Family.STALL
    direction = "tx"

    def begin(self, line: Line) -> None:
        line.stall()

    def lasts(self) -> bool:
        return True

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        requests = conversation.going("tx") if conversation.can_stall else ()
        return (cls(request.at) for request in requests if not request.is_rest)

    def caveat(self, conversation: Conversation) -> str:
        if conversation.has_flow_control or conversation.adapter != IDEAL.name:
            return ""
        return (
            "This port has no flow control, so only a device with USB of its own, such as a "
            "cdc-acm board, can stall it. If yours is behind a UART or a USB adapter, "
            "{name_the_adapter}."
        )

    def describe(self, message: Message) -> str:
        return f"the device stopped taking data before {message.label}"
