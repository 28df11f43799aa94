"""Checks of what callers give the API. `what` names the argument in the error."""

import contextlib
import math
import re
from typing import Any

from fusetty.errors import Error
from fusetty.model.framing import Framing
from fusetty.model.text import quote

__tracebackhide__ = True


def as_bytes(value: Any, what: str) -> bytes:
    """Unlike bytes(), it does not take 6 for six NULs."""
    try:
        return value if type(value) is bytes else memoryview(value).tobytes()
    except TypeError:
        remedy = "use bytes"
        if isinstance(value, str):
            remedy = f"write {quote(value.encode(errors='replace'))}"
        elif type(value) is int and 0 <= value < 256:
            remedy = f"write b'\\x{value:02x}'"
        raise Error(f"{what} is {quote(value)}, which is not bytes; {remedy}") from None


def as_pattern(value: object, what: str) -> re.Pattern[bytes]:
    """Bytes stand for themselves."""
    if not isinstance(value, re.Pattern):
        return re.compile(re.escape(as_bytes(value, what)))
    if isinstance(value.pattern, str):
        raise Error(f"{what} is {quote(value)}, a pattern for text; compile it from rb'...'")
    return value


def as_level(value: Any, what: str) -> bool | None:
    if value is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if float(value) in (0, 1):
            return bool(float(value))
    raise Error(f"{what} is {quote(value)}, which is not a level; use True, False or None")


def as_flag(value: object, what: str) -> bool:
    """Unlike bool(), it does not take "no" for True."""
    if value not in (True, False):
        raise Error(f"{what} is {quote(value)}; use True or False")
    return bool(value)


def as_seconds(value: Any, what: str, least: float = 0, most: float = math.inf) -> float:
    with contextlib.suppress(TypeError):
        if least <= value <= most:
            return float(value)
    bounds = f" from {least:g} to {most:g}" if most < math.inf else ""
    raise Error(f"{what} is {quote(value)}; use a number of seconds{bounds}")


def as_timeout(value: object) -> float | None:
    return None if value is None else as_seconds(value, "the timeout", least=-math.inf)


def as_format(value: object) -> str:
    return "auto" if value in (None, "auto") else str(Framing.parse(str(value)))
