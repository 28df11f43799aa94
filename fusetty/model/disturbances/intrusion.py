"""What the kinds share that happen in the program, at a point of its exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.disturbances.split import Split


@dataclass(frozen=True)
class Intrusion(Disturbance):
    """The wire only waits for a moment at its place. Whoever runs the program does the rest."""

    moment: ClassVar[float]  # seconds

    at: int = 0

    def line(self) -> str:
        return str(Split(self.at, self.moment))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for message in conversation.going("rx"):
            yield cls(message.at)
            if len(message.data) > 1 and not conversation.frames_end_by_silence:
                yield cls((message.at + message.end) // 2)

    def when(self, message: Message) -> str:
        """Its point in words."""
        if self.at == message.at:
            return f"just before {message.label}"
        return f"when {message.label} had got to {message.part(self.at)}"
