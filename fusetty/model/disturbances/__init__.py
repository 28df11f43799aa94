"""The ways in which a wire can go wrong: one file a kind, behind disturbance.py."""

import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from fusetty.errors import Error
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.disturbances.drop import Drop
from fusetty.model.disturbances.duplicate import Duplicate
from fusetty.model.disturbances.echo import Echo
from fusetty.model.disturbances.flip import Flip
from fusetty.model.disturbances.late import Late
from fusetty.model.disturbances.lost import Lost
from fusetty.model.disturbances.noise import Noise
from fusetty.model.disturbances.pause import Pause
from fusetty.model.disturbances.split import Split
from fusetty.model.disturbances.stale import Stale
from fusetty.model.disturbances.stall import Stall
from fusetty.model.disturbances.truncate import Truncate
from fusetty.model.disturbances.unplug import Unplug
from fusetty.model.text import quote, unknown

# The easiest to picture come first: a report shows the earliest kind that brings a bug out.
KINDS: dict[str, type[Disturbance]] = {
    kind.name: kind
    for kind in (
        *(Noise, Drop, Lost, Late, Split, Truncate, Pause),
        *(Duplicate, Stale, Echo, Stall, Unplug, Flip),
    )
}

_VALUES: dict[str, tuple[str, Callable[[str], object], str]] = {
    "at": ("[0-9]{1,9}", int, "a count of bytes, such as 0"),
    "size": ("[1-9][0-9]{0,5}", int, "a count of bytes from 1 to 999999"),
    "bit": ("[0-7]", int, "0 to 7"),
    "seconds": (r"[0-9]{1,4}(\.[0-9]*)?|\.[0-9]+", float, "a number under 10000, such as 0.02"),
    "data": ("([0-9a-f]{2})+", bytes.fromhex, "bytes in hex, such as 00ff"),
}


def parse(text: str) -> Disturbance:
    """The disturbance that a line such as "drop at=3" names."""
    name, *words = text.lower().split() or [""]
    if name not in KINDS:
        raise unknown("disturbance", name, KINDS)
    keys = [field.name for field in fields(KINDS[name])]
    values: dict[str, Any] = {}
    for word in words:
        key, _, value = word.partition("=")
        if key not in keys:
            raise unknown(f"key of {name}", key, keys)
        pattern, read, remedy = _VALUES[key]
        if not re.fullmatch(pattern, value):
            raise Error(f"{key} is {quote(value)}; use {remedy}")
        values[key] = read(value)
    disturbance = KINDS[name](**values)
    if getattr(disturbance, "data", None) == b"":
        raise Error(f"{name} needs its bytes; write '{name} data=4f4b0d'")
    return disturbance
