"""The device sends a message unasked: before, between or right behind its replies."""

from dataclasses import dataclass

from fusetty.model.disturbances.conversation import Conversation
from fusetty.model.disturbances.disturbance import Family
from fusetty.model.disturbances.of_device import OfDevice


@dataclass(frozen=True)
class Unsolicited(OfDevice):
    name = "unsolicited"
    family = Family.UNSOLICITED
    needs = "{declare_unsolicited}"

    def is_harmless(self, conversation: Conversation) -> bool:
        """One that follows a reply may be cut in two by the flush before the next request."""
        return self.surprise.where == "before" and not conversation.frames_end_by_silence
