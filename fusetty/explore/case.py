"""What goes wrong in one run."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fusetty.explore.patience import REAL_HANG
from fusetty.model.disturbances.adapter import OtherAdapter
from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance


class Fault(NamedTuple):
    """A disturbance, with the message in which it begins."""

    disturbance: Disturbance
    message: Message

    @classmethod
    def in_conversation(cls, disturbance: Disturbance, conversation: Conversation) -> "Fault":
        """It finds the message."""
        return cls(disturbance, conversation.message_at(disturbance.direction, disturbance.at))

    @property
    def sentence(self) -> str:
        """What happened, as a clause in the past tense."""
        return self.disturbance.describe(self.message)


@dataclass(frozen=True)
class Case:
    """One fault, or a pair of them, in one of a test's blocks."""

    faults: tuple[Fault, ...]
    block: int = 0
    is_harmless: bool = False  # so the call must succeed
    replug: bool = False  # an unplugged port comes back when the block ends
    is_probe: bool = False  # it is run only to learn from, and is not judged
    may_be_first: bool = field(default=False, compare=False)  # of a pair
    lingers: bool = False  # it stays in force after the block, while the program reconnects
    usual_wait: float = 0  # seconds that the program takes to give up on a silent device

    @property
    def id(self) -> str:
        """What --fusetty-case takes."""
        block = f"@{self.block + 1}" if self.block else ""
        return "+".join(each.id for each in self.disturbances) + block

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        """In the order in which they happen."""
        return tuple(fault.disturbance for fault in self.faults)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The names of its disturbances."""
        return tuple(each.name for each in self.disturbances)

    @property
    def kind(self) -> str:
        """The name under which a report counts it."""
        return "pairs" if self.faults[1:] else self.kinds[0]

    @property
    def sentence(self) -> str:
        """What happened, as a clause in the past tense."""
        return " and then ".join(fault.sentence for fault in self.faults)

    @property
    def adapter(self) -> str | None:
        """The one that the port has to be made with."""
        first = self.disturbances[0]
        return first.adapter if isinstance(first, OtherAdapter) else None

    @property
    def is_at_once(self) -> bool:
        """Whether it has begun as soon as the block has."""
        first = self.disturbances[0]
        return first.at is None and bool(first.line()) and not first.awaits_open()

    @property
    def timeout(self) -> float | None:
        """After which it is a hang, unless the user says. Babble costs too much to last an hour."""
        return REAL_HANG + 2 * self.usual_wait if "babble" in self.kinds else None

    def is_at_an_edge(self) -> bool:
        """Whether it is at one of the first two bytes of a message, or at the last."""
        disturbance, message = self.faults[-1]
        return disturbance.at in (None, message.at, message.at + 1, message.end - 1)

    def with_disturbance(self, disturbance: Disturbance, index: int = 0) -> "Case":
        """The same, with another disturbance in one fault's message."""
        faults = list(self.faults)
        faults[index] = faults[index]._replace(disturbance=disturbance)
        return replace(self, faults=tuple(faults))
