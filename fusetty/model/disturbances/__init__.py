"""The ways in which an exchange can go wrong: one file a kind, behind disturbance.py."""

import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from fusetty.errors import Error
from fusetty.model.disturbances.adapter import OtherAdapter
from fusetty.model.disturbances.babble import Babble
from fusetty.model.disturbances.cancel import Cancel
from fusetty.model.disturbances.checksum import Checksum
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.disturbances.drop import Drop
from fusetty.model.disturbances.duplicate import Duplicate
from fusetty.model.disturbances.echo import Echo
from fusetty.model.disturbances.flip import Flip
from fusetty.model.disturbances.garbled import Garbled
from fusetty.model.disturbances.late import Late
from fusetty.model.disturbances.length import Length
from fusetty.model.disturbances.lost import Lost
from fusetty.model.disturbances.meanwhile import Meanwhile
from fusetty.model.disturbances.midstream import Midstream
from fusetty.model.disturbances.noise import Noise
from fusetty.model.disturbances.pause import Pause
from fusetty.model.disturbances.preempt import Preempt
from fusetty.model.disturbances.rare import Rare
from fusetty.model.disturbances.reboot import Reboot
from fusetty.model.disturbances.signal import Signal
from fusetty.model.disturbances.slow import Slow
from fusetty.model.disturbances.split import Split
from fusetty.model.disturbances.stale import Stale
from fusetty.model.disturbances.stall import Stall
from fusetty.model.disturbances.truncate import Truncate
from fusetty.model.disturbances.unplug import Unplug
from fusetty.model.disturbances.unsolicited import Unsolicited
from fusetty.model.key_values import SECONDS, Pair, pairs_in
from fusetty.model.text import quote, unknown

# The easiest to picture come first: a report shows the earliest kind that brings a bug out.
_OF_THE_WIRE: tuple[type[Disturbance], ...] = (
    *(Noise, Drop, Lost, Late, Split, Truncate, Pause),
    *(Duplicate, Stale, Echo, Stall, Unplug, Flip),
    *(Slow, Midstream, Garbled, Babble),
)
_OTHERS: tuple[type[Disturbance], ...] = (
    *(Checksum, Length, Unsolicited, Rare, Reboot),
    *(Meanwhile, Cancel, Signal, Preempt, OtherAdapter),
)
KINDS = {kind.name: kind for kind in (*_OF_THE_WIRE, *_OTHERS)}
WIRE_KINDS = {kind.name: kind for kind in _OF_THE_WIRE}  # those that `disturb` takes

_MOST_IN_A_LINE, _MOST_SECONDS = 8, 10_000
_VALUES: dict[str, tuple[str, Callable[[str], object], str]] = {
    "at": ("[0-9]{1,9}", int, "a count of bytes, such as 0"),
    "size": ("[1-9][0-9]{0,5}", int, "a count of bytes from 1 to 999999"),
    "pieces": ("[1-9][0-9]{0,2}", int, "a count from 1 to 999"),
    "copies": ("[1-9][0-9]{0,2}", int, "a count from 1 to 999"),
    "bit": ("[0-7]", int, "0 to 7"),
    "data": ("([0-9a-f]{2})+", bytes.fromhex, "bytes in hex, such as 00ff"),
    "until": ("request", str, "request, or leave it out"),
}


def parse_all(text: str) -> list[Disturbance]:
    """Those of a line such as "lost; unplug at=5", which follow one another. "none" has none."""
    if text.strip().lower() == "none":
        return []
    if text.count(";") >= _MOST_IN_A_LINE:
        raise Error(f"a line takes at most {_MOST_IN_A_LINE} disturbances; write the rest later")
    return [parse(part) for part in text.split(";")]


def parse(text: str) -> Disturbance:
    """The disturbance that a line such as "drop at=3" names."""
    name, *rest = text.lower().split(None, 1) or [""]
    if name not in WIRE_KINDS:
        raise unknown("disturbance", name, WIRE_KINDS)
    keys = [field.name for field in fields(WIRE_KINDS[name])]
    values: dict[str, Any] = {}
    for pair in pairs_in("".join(rest), keys, "at=3"):
        if pair.name not in keys:
            raise unknown(f"key of {name}", pair.name, keys)
        values[pair.name] = _value(pair)
    disturbance = WIRE_KINDS[name](**values)
    if lack := disturbance.lack():
        raise Error(f"{name} needs {lack}")
    return disturbance


def _value(pair: Pair) -> object:
    if pair.name == "seconds":
        if (seconds := pair.number(SECONDS)) is not None and 0 <= seconds < _MOST_SECONDS:
            return float(seconds)
        remedy = f"a number under {_MOST_SECONDS}, such as 0.02 or 20ms"
    else:
        pattern, read, remedy = _VALUES[pair.name]
        if re.fullmatch(pattern, pair.value):
            return read(pair.value)
    raise Error(f"{pair.name} is {quote(pair.value)}; use {remedy}")
