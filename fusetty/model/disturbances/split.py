"""A message comes in two pieces, as from a USB adapter or a busy device."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Line


@dataclass(frozen=True)
class Split(Disturbance):
    name = "split"

    at: int = 1
    seconds: float = 0.02  # a little over an FTDI's latency timer

    def begin(self, line: Line) -> None:
        line.hold(self.seconds)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from map(cls, message.places(1))

    def describe(self, message: Message) -> str:
        return f"{message.label} paused for {self.seconds * 1000:g} ms at {message.part(self.at)}"
