"""What a USB device says that it is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fusetty.errors import Error
from fusetty.model.text import quote, unknown

IDENTITY = ("vid", "pid", "manufacturer", "product", "serial")
KEYS = (*IDENTITY, "device", "interface_name")
_LONGEST_TEXT = 126  # UTF-16 units in a string descriptor


@dataclass(frozen=True)
class Usb:
    """Empty text is a string that the device does not have."""

    vid: int
    pid: int
    manufacturer: str = ""
    product: str = ""
    serial: str = ""

    def changed(self, values: Mapping[str, object]) -> "Usb":
        """With those of the values that belong to a whole device."""
        return replace(self, **identity_in(checked(values)))


def identity_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a port's `usb` keys that belong to the whole device."""
    return {key: value for key, value in values.items() if key in IDENTITY}


def checked(values: object) -> dict[str, Any]:
    """A port's `usb` table. An ID may also be text: 0x2341, or 2341 as lsusb shows it."""
    if not isinstance(values, Mapping):
        raise Error(f"usb is {quote(values)}; use a table with keys among {', '.join(KEYS)}")
    fields: dict[str, Any] = {}
    for key, value in values.items():
        if (name := str(key).strip().lower().replace("-", "_")) not in KEYS:
            raise unknown("usb key", key, KEYS)
        fields[name] = (_id if name in ("vid", "pid") else _text)(name, value)
    if "device" in fields:
        fields["device"] = _device_name(fields["device"])
    return fields


def _device_name(text: str) -> str:
    if not text.strip():
        raise Error("device is empty; give the ports of one USB device the same name for it")
    return text.strip().lower()


def _id(name: str, value: object) -> int:
    if isinstance(value, str) and re.fullmatch("(?i)0x0*[0-9a-f]{1,4}|[0-9a-f]{4}", value.strip()):
        return int(value, 16)
    if isinstance(value, int) and not isinstance(value, bool) and 0 <= value <= 0xFFFF:
        return int(value)
    shown = f"{value:#x}"[:60] if type(value) is int else quote(value)
    raise Error(f"{name} is {shown}; use a number from 0x0000 to 0xffff")


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise Error(f"{name} is {quote(value)}; use text in quotes")
    if re.search("[\0\ud800-\udfff]", value):
        raise Error(f"{name} holds a NUL or a byte that is not UTF-8; remove it")
    if len(value.encode("utf-16-le")) > 2 * _LONGEST_TEXT:
        raise Error(f"{name} is longer than USB's limit of {_LONGEST_TEXT} characters; shorten it")
    return value
