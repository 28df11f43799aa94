"""How a value is written in a message: as text, such as `.2f`, or in binary, such as `u16be`."""

import re
import struct
from dataclasses import dataclass
from typing import Any, Literal

from fusetty.errors import Error
from fusetty.far_ends.responder.file.values import Value
from fusetty.model.text import quote

__tracebackhide__ = True

_BINARY = re.compile(
    r"(?i)([ui](?=8$)|[ui](?=(?:16|24|32|64)[bl])|f(?=(?:32|64)[bl]))(\d+)([bl]e)?"
)
_TEXT = re.compile(r"[<>]?\+?0?([1-9][0-9]?)?(?:\.[0-9][0-9]?)?([bdeEfgsxX]?)")
_DIGITS = {"b": (2, "01"), "x": (16, "0-9A-Fa-f"), "d": (10, "0-9")}
_DECIMAL = rb"[+-]?(?:[0-9]{1,99}(?:\.[0-9]{0,99})?|\.[0-9]{1,99})(?:[eE][+-]?[0-9]{1,3})?"


@dataclass(frozen=True)
class Binary:
    name: str
    letter: str  # u, i or f
    size: int  # bytes
    order: Literal["big", "little"]

    def pattern(self) -> bytes:
        return b".{%d}" % self.size

    def write(self, value: Any) -> bytes:
        try:
            if self.letter == "f":
                return struct.pack(self._float_code(), value)
            return int.to_bytes(value, self.size, self.order, signed=self.letter == "i")
        except (OverflowError, TypeError, struct.error):
            raise Error(f"{quote(value)} does not fit the format {self.name}") from None

    def parse(self, data: bytes) -> Any:
        if self.letter == "f":
            return struct.unpack(self._float_code(), data)[0]
        return int.from_bytes(data, self.order, signed=self.letter == "i")

    def _float_code(self) -> str:
        return (">" if self.order == "big" else "<") + ("f" if self.size == 4 else "d")


@dataclass(frozen=True)
class Text:
    name: str  # as Python's format() takes it
    kind: type
    width: int = 0  # if it has one, a request gives exactly so many characters
    letter: str = ""

    def pattern(self) -> bytes:
        return b".{%d}" % self.width if self.width else self._syntax()

    def write(self, value: Value) -> bytes:
        try:
            text = format(int(value) if self.kind is bool else value, self.name)
            return text.encode(errors="surrogateescape")
        except (ValueError, OverflowError):
            raise Error(f"{quote(value)} does not fit the format {self.name}") from None

    def parse(self, data: bytes) -> Value | None:
        """None if it is not of this kind."""
        data = data.strip(b" ") if self.width else data
        if self.kind is str:
            return data.decode(errors="surrogateescape")
        if not re.fullmatch(self._syntax(), data):
            return None
        if self._is_whole():
            return int(data, _DIGITS[self.letter.lower() or "d"][0])
        number = float(data)
        return int(number) if number.is_integer() and self.kind is not float else number

    def _is_whole(self) -> bool:
        return self.kind is not float and (self.letter.lower() or "d") in _DIGITS

    def _syntax(self) -> bytes:
        if self.kind is str:
            return b".*?"
        if self._is_whole():
            return f"[+-]?[{_DIGITS[self.letter.lower() or 'd'][1]}]{{1,99}}".encode()
        return _DECIMAL


Format = Binary | Text


def binary_format(name: str) -> Binary | None:
    if not (match := _BINARY.fullmatch(name)):
        return None
    is_little = name.lower().endswith("le")
    return Binary(name, match[1].lower(), int(match[2]) // 8, "little" if is_little else "big")


def format_named(name: str, kind: type) -> Format:
    """The format for a value of that kind."""
    if binary := binary_format(name):
        return binary
    if match := _TEXT.fullmatch(name):
        return Text(name, kind, int(match[1] or 0), match[2])
    raise Error(
        f"unknown format {quote(name)}; "
        "use one such as .2f, 04d or 02X for text, or u8, i16be, u32le or f32be for binary"
    )
