"""A message takes longer than usual, but no longer than the program waits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Line, OfMessage, Tried, in_words


@dataclass(frozen=True)
class Slow(OfMessage):
    """It begins `seconds` late. With `pieces`, it comes in so many, which are `seconds` apart.

    The right length depends on the program's patience, so explore/slowness.py makes the cases.
    """

    name = "slow"
    family = Family.PART
    tried = Tried.THOROUGHLY

    at: int = 0
    seconds: float = 0.1
    pieces: int | None = None

    def lack(self) -> str:
        return "pieces to go with size" if self.size and not self.pieces else ""

    def covers(self) -> int | None:
        return self.size if self.pieces else 0

    def begin(self, line: Line) -> None:
        if not self.pieces:
            line.hold(self.seconds)

    def finish(self, line: Line, covered: bytes) -> None:
        if count := min(self.pieces or 0, len(covered)):
            ends = [math.ceil(len(covered) * n / count) for n in range(count + 1)]
            parts = (covered[ends[n] : ends[n + 1]] for n in range(count))
            line.deliver_pieces((self.seconds * bool(n), part) for n, part in enumerate(parts))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        return iter(())

    def is_harmless(self, conversation: Conversation) -> bool:
        if not conversation.frames_end_by_silence:
            return True
        # What waits behind it loses the silence that was before it.
        after = conversation.messages.index(conversation.message_at("rx", self.at)) + 1
        is_followed = any(each.direction == "rx" for each in conversation.messages[after:][:1])
        return not (self.pieces or is_followed)

    def caveat(self, conversation: Conversation) -> str:
        return "A busy device or machine can be this slow. If yours never is, {skip}."

    def smaller(self) -> Iterator[Self]:
        if self.pieces and self.pieces > 2:
            yield replace(self, pieces=2)

    def describe(self, message: Message) -> str:
        if not self.pieces:
            return f"{message.label} began {in_words(self.seconds)} later than usual"
        if self.pieces == 1:
            return f"{message.label} came in one piece with the next"
        return f"{message.label} came in {self.pieces} pieces, {in_words(self.seconds)} apart"

    @property
    def id(self) -> str:
        if not self.pieces:
            return super().id
        return f"{super().id}-{ {1: 'joined', 2: 'halves'}.get(self.pieces, 'trickle') }"
