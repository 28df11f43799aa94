"""What every kind of disturbance is: what it does, where it is worth trying, and how it is told."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import ClassVar, Protocol, Self

from fusetty.model.disturbances.conversation import Conversation, Message


class Tried(enum.Enum):
    """When exploring tries a kind. Any kind is also tried if the user names it."""

    ALWAYS = enum.auto()  # some only where the test has declared what they need
    THOROUGHLY = enum.auto()
    BY_NAME = enum.auto()


class Family(enum.Enum):
    """Kinds that one and the same care in a driver defends against."""

    DAMAGE = enum.auto()  # a checksum, or a fixed form
    PART = enum.auto()  # waiting for the whole of a message
    ABSENCE = enum.auto()  # noticing that nothing came
    OLD_REPLY = enum.auto()  # discarding old input
    ECHO = enum.auto()
    STALL = enum.auto()
    UNPLUG = enum.auto()
    REFUSAL = enum.auto()
    UNSOLICITED = enum.auto()
    RARE = enum.auto()
    REBOOT = enum.auto()
    CANCEL = enum.auto()
    LOCK = enum.auto()


class Line(Protocol):
    """The wire between a device and a program, as a disturbance can work it."""

    @property
    def frame_time(self) -> float:
        """The seconds that one byte takes at the port's speed."""

    def deliver(self, data: bytes) -> None:
        """Give the program these bytes, after those before them and at the speed of the line."""

    def deliver_at_once(self, data: bytes) -> None:
        """Give it these bytes in one piece."""

    def hold(self, seconds: float | None = None) -> None:
        """Let nothing arrive for so long, or until the disturbance is ended."""

    def hold_until_request(self) -> None:
        """Let nothing arrive until the program sends more. If it flushes first, all is lost."""

    def deliver_pieces(self, pieces: Iterator[tuple[float, bytes]]) -> None:
        """Wait each time for so many seconds, and then give the program those bytes at once."""

    def keep_sending(self, pieces: Iterator[tuple[float, bytes]]) -> None:
        """The same, for pieces that go on until the disturbance is ended."""

    def stall(self) -> None:
        """Take no more of the program's bytes until the disturbance is ended."""

    def unplug(self, seconds: float | None = None) -> None:
        """Unplug the port, for so long or for good, once what was delivered has arrived."""


@dataclass(frozen=True)
class Disturbance:
    """One thing that goes wrong, once. A kind's fields are the keys of its line in `disturb`.

    It begins where `at` bytes have gone in its `direction`, or at once if `at` is None. The bytes
    that it then covers go through carry(), and those before and after them pass unchanged.
    """

    name: ClassVar[str]
    direction: ClassVar[str] = "rx"
    family: ClassVar[Family]
    tried: ClassVar[Tried] = Tried.ALWAYS
    needs: ClassVar[str] = ""  # what a user can add, if the kind has no case
    advice: ClassVar[str] = ""  # for a wrong value that may be no fault of the driver

    at: int | None = 0

    def line(self) -> str:
        """What is written to `disturb` for it. It is empty if nothing happens on the wire."""
        return str(self)

    def lack(self) -> str:
        """What its keys leave out that it cannot do without."""
        return ""

    def awaits_open(self) -> bool:
        """Whether one that has no place begins only when a program has the port open."""
        return False

    def covers(self) -> int | None:
        """How many bytes, or None for the rest of the message."""
        return 0

    def as_heard(self, place: int, data: bytes) -> bytes:
        """What the device hears of the bytes that the program sends from this place on."""
        return data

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

    def is_harmless(self, conversation: Conversation) -> bool:
        """Whether a sound driver must succeed in spite of it."""
        return False

    def lasts(self) -> bool:
        """Whether it goes on until the block ends, so that nothing can follow it."""
        return False

    def caveat(self, conversation: Conversation) -> str:
        """When it can really happen, if that is not plain. A report fills the {fields} in."""
        return ""

    def smaller(self) -> Iterator[Self]:
        """Milder forms of it, the mildest first."""
        return iter(())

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


@dataclass(frozen=True)
class Holding(Disturbance):
    """One that holds all back until it is ended, or `until` the program's next "request"."""

    until: str | None = None

    def begin(self, line: Line) -> None:
        (line.hold_until_request if self.until else line.hold)()

    def lasts(self) -> bool:
        return not self.until


def in_words(seconds: float) -> str:
    """Such as "20 ms" and "1.5 s"."""
    return f"{seconds * 1000:g} ms" if seconds < 1 else f"{seconds:g} s"
