"""Another thread or task uses the driver while a call is under way."""

from dataclasses import dataclass

from fusetty.model.disturbances.conversation import Message
from fusetty.model.disturbances.disturbance import Family
from fusetty.model.disturbances.intrusion import Intrusion


@dataclass(frozen=True)
class Meanwhile(Intrusion):
    name = "meanwhile"
    family = Family.LOCK
    needs = "{declare_meanwhile}"
    moment = 0.01

    def describe(self, message: Message) -> str:
        return f"the meanwhile function was started {self.when(message)}"
