"""Nothing goes wrong, but the port is on another adapter."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.adapters import ADAPTERS, IDEAL
from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Tried


@dataclass(frozen=True)
class OtherAdapter(Disturbance):
    """A port that names its adapter stands for known hardware, and so it is tried on no other."""

    name = "adapter"
    family = Family.PART
    tried = Tried.THOROUGHLY
    needs = "{leave_the_adapter_open}"

    at: int | None = None
    adapter: str = IDEAL.name

    def line(self) -> str:
        return ""

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        if conversation.adapter == IDEAL.name:
            yield from (cls(adapter=name) for name in ADAPTERS if name != IDEAL.name)

    def is_harmless(self, conversation: Conversation) -> bool:
        # An adapter that hands its input over in packets puts silences of its own in a frame.
        return not (conversation.frames_end_by_silence and ADAPTERS[self.adapter].chip.rx_packet)

    def caveat(self, conversation: Conversation) -> str:
        return "If the program will never meet that adapter, {name_the_adapter}."

    def describe(self, message: Message) -> str:
        return f"the port was put on the {self.adapter} adapter"

    @property
    def id(self) -> str:
        return f"{self.name}-{self.adapter}"
