"""The adapter is pulled out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line, in_words


@dataclass(frozen=True)
class Unplug(Disturbance):
    name = "unplug"
    family = Family.UNPLUG

    at: int | None = None
    seconds: float | None = None  # after which it is plugged in again

    def begin(self, line: Line) -> None:
        line.unplug(self.seconds)

    def lasts(self) -> bool:
        return self.seconds is None

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        yield cls()
        for message in conversation.going("rx"):
            yield from map(cls, sorted({message.at, (message.at + message.end) // 2}))

    def describe(self, message: Message) -> str:
        when = "in the middle of" if (self.at or 0) > message.at else "before"
        length = "" if self.seconds is None else f" for {in_words(self.seconds)}"
        return f"the port was unplugged{length} {when} {message.label}"

    @property
    def id(self) -> str:
        return super().id + ("" if self.seconds is None else "-brief")
