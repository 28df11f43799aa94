"""The call that waits for a message is cancelled, or interrupted by a signal."""

from dataclasses import dataclass

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Tried
from fusetty.model.disturbances.intrusion import Intrusion


@dataclass(frozen=True)
class Cancel(Intrusion):
    name = "cancel"
    family = Family.CANCEL
    tried = Tried.THOROUGHLY
    needs = "{allow_cancel}"
    moment = 0.02

    def caveat(self, conversation: Conversation) -> str:
        return "If the program never goes on after a call was cancelled or interrupted, {skip}."

    def describe(self, message: Message) -> str:
        return f"the waiting call was interrupted {self.when(message)}"
