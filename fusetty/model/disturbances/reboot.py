"""The device restarts in the exchange: it forgets its state, and says its banner."""

from dataclasses import dataclass

from fusetty.model.disturbances.disturbance import Family
from fusetty.model.disturbances.of_device import OfDevice


@dataclass(frozen=True)
class Reboot(OfDevice):
    """It is harmful, but the driver must work again once the device is up."""

    name = "reboot"
    family = Family.REBOOT
    needs = "{declare_reboot}"
