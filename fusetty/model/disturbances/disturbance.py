"""What every kind of disturbance is: what it does, where it is worth trying, and how it is told."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import ClassVar, Protocol, Self

from fusetty.model.disturbances.conversation import Conversation, Message


class Line(Protocol):
    """The wire between a device and a program, as a disturbance can work it."""

    def deliver(self, data: bytes) -> None:
        """Give the program these bytes, after those before them and at the speed of the line."""

    def deliver_at_once(self, data: bytes) -> None:
        """Give it these bytes in one piece."""

    def hold(self, seconds: float | None = None) -> None:
        """Let nothing arrive for so long, or until the disturbance is ended."""

    def stall(self) -> None:
        """Take no more of the program's bytes until the disturbance is ended."""

    def unplug(self) -> None:
        """Unplug the port, once what was delivered has arrived."""


@dataclass(frozen=True)
class Disturbance:
    """One thing that goes wrong, once. A kind's fields are the keys of its line in `disturb`.

    It begins where `at` bytes have gone in its `direction`, or at once if `at` is None. The bytes
    that it then covers go through carry(), and those before and after them pass unchanged.
    """

    name: ClassVar[str]
    direction: ClassVar[str] = "rx"
    is_default: ClassVar[bool] = True
    advice: ClassVar[str] = ""  # for a wrong value that may be no fault of the driver

    at: int | None = 0

    def covers(self) -> int | None:
        """How many bytes, or None for the rest of the message."""
        return 0

    def begin(self, line: Line) -> None:
        """Act, before the first byte that it covers."""

    def carry(self, line: Line, data: bytes) -> None:
        """Pass on, change or lose some of the bytes that it covers."""

    def finish(self, line: Line, covered: bytes) -> None:
        """Act, after the last byte that it covers."""

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        """Those that a sound driver could survive in this conversation, the plainest first."""
        raise NotImplementedError

    def describe(self, message: Message) -> str:
        """What happened to the message in which it begins, as a clause in the past tense."""
        raise NotImplementedError

    @property
    def id(self) -> str:
        """It depends on nothing but the kind and the place."""
        return self.name if self.at is None else f"{self.name}-{self.at}"

    def __str__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        pairs = (
            f"{k}={v.hex() if isinstance(v, bytes) else v}" for k, v in values if v is not None
        )
        return " ".join((self.name, *pairs))


@dataclass(frozen=True)
class OfMessage(Disturbance):
    """One that covers `size` bytes, or else all until the message ends."""

    size: int | None = None

    def covers(self) -> int | None:
        return self.size
