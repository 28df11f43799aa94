"""The device gives one of its rare replies: an error code, busy, an empty field."""

from dataclasses import dataclass

from fusetty.model.disturbances.disturbance import Family
from fusetty.model.disturbances.of_device import OfDevice


@dataclass(frozen=True)
class Rare(OfDevice):
    """It is harmful, since an error is the right answer to most such replies."""

    name = "rare"
    family = Family.RARE
    needs = "{declare_rare}"
