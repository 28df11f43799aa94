"""A message comes in two pieces, as from a USB adapter or a busy device."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line, in_words

PAUSE = 0.02  # seconds; a little over an FTDI's latency timer


@dataclass(frozen=True)
class Split(Disturbance):
    name = "split"
    family = Family.PART

    at: int = 1
    seconds: float = PAUSE

    def begin(self, line: Line) -> None:
        line.hold(self.seconds)

    def is_harmless(self, conversation: Conversation) -> bool:
        return not conversation.frames_end_by_silence

    def caveat(self, conversation: Conversation) -> str:
        return (
            "A USB adapter or a busy machine makes such pauses. If a silence ends a frame in your "
            "protocol, {frames_end_by_silence}."
        ) * (not conversation.frames_end_by_silence)

    def smaller(self) -> Iterator[Self]:
        return (replace(self, seconds=each) for each in (0.002, 0.005, 0.01) if each < self.seconds)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield from map(cls, message.places(1))

    def describe(self, message: Message) -> str:
        return f"{message.label} paused for {in_words(self.seconds)} at {message.part(self.at)}"

    @property
    def id(self) -> str:
        return super().id + ("" if self.seconds == PAUSE else f"-{self.seconds * 1000:g}ms")
