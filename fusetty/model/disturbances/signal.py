"""A signal that asks for nothing, such as SIGCHLD or a profiler's, comes while the call waits."""

from dataclasses import dataclass

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Family, Tried
from fusetty.model.disturbances.intrusion import Intrusion


@dataclass(frozen=True)
class Signal(Intrusion):
    """Its handler returns, and so a system call that is not restarted fails with EINTR."""

    name = "signal"
    family = Family.CANCEL
    tried = Tried.THOROUGHLY
    moment = 0.005

    def is_harmless(self, conversation: Conversation) -> bool:
        return True

    def caveat(self, conversation: Conversation) -> str:
        return "Any signal that has a handler does this. After EINTR, wait again for the time left."

    def describe(self, message: Message) -> str:
        return f"a signal was handled {self.when(message)}"
