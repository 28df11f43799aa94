"""The device is in the middle of a message when the program begins to listen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line, Tried


@dataclass(frozen=True)
class Midstream(Disturbance):
    """The program misses the first `size` bytes, if the device speaks first.

    It misses them all if they come sooner than usual, and so before a flush that it makes late.

    Otherwise the `data` that ends an old message is arriving as the port is opened. It comes at the
    speed of the line, and so a flush at the open is too early for it.
    """

    name = "midstream"
    family = Family.DAMAGE
    tried = Tried.THOROUGHLY
    needs = "open the port in the block"
    advice = "With no checksum or start mark in the protocol, no driver can notice this."

    at: int | None = None
    size: int | None = None
    data: bytes | None = None

    def lack(self) -> str:
        return "" if self.size or self.data else "size or data; write 'midstream size=3'"

    def awaits_open(self) -> bool:
        return True

    def covers(self) -> int:
        return self.size or 0

    def begin(self, line: Line) -> None:
        if self.data:
            line.deliver(self.data)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        if not (heard := conversation.going("rx")):
            return
        first = heard[0].data
        if conversation.messages[0].direction == "rx":
            yield from (cls(0, size) for size in range(1, len(first) + conversation.flushes_late))
        elif not (conversation.is_open and conversation.earlier):
            sizes = {len(first) - 1, len(first) // 2, 1}.intersection(range(1, len(first)))
            yield from (cls(data=first[-size:]) for size in sorted(sizes, reverse=True))

    def is_harmless(self, conversation: Conversation) -> bool:
        """No program can choose the moment of its open. explore/verdicts.py has an exception."""
        return bool(self.size) and not conversation.is_open

    def caveat(self, conversation: Conversation) -> str:
        if self.size == len(conversation.going("rx")[0].data):
            return "Discard old input before the device can have begun. If it never can, {skip}."
        return (
            "This happens if the program is started again while the device is still answering its "
            "last run. If that cannot be, {skip}."
        ) * bool(self.data)

    def describe(self, message: Message) -> str:
        if self.data:
            count = f"{len(self.data)} bytes" if self.data[1:] else "byte"
            return f"the last {count} of an old reply came as the program began"
        if self.size == len(message.data):
            return f"{message.label} was lost, as it is if it comes before the program's late flush"
        return f"the program began to listen to {message.label} at {message.part(self.covers())}"

    @property
    def id(self) -> str:
        return f"{self.name}-tail-{len(self.data)}" if self.data else f"{self.name}-{self.size}"
