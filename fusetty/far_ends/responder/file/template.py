"""Bytes as a file writes them: text or hex, with ${...} where something is filled in."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.far_ends.responder.file.checksums import Checksum
from fusetty.far_ends.responder.file.entry import Entry
from fusetty.far_ends.responder.file.formats import Binary, Format, format_named
from fusetty.far_ends.responder.file.values import Declared, Value, undeclared
from fusetty.model.text import is_text, look_alike, quote

__tracebackhide__ = True

BYTES = '"text" or { hex = "01 02" }'
CHECKSUM = "checksum"

_FIELD = re.compile(r"\$\{([^{}]*)(\}?)")
_BARE_FIELD = re.compile(r"(?<!\$)\{(\w+)(?::[^{}]{0,20})?\}")
_HEX_WORD = re.compile(r"(?:0[xX])?((?:[0-9A-Fa-f]{2})+)")


class Scope(NamedTuple):
    """What a message may name."""

    values: Mapping[str, Declared]
    checksum: Checksum | None
    groups: int = 0  # of the request that it answers, with the whole as the first


class Field(NamedTuple):
    name: str
    format: Format


@dataclass(frozen=True)
class Template:
    entry: Entry
    parts: tuple[bytes | int | Field, ...]  # a number is a group of the request
    checksum: Checksum | None

    def exact(self) -> bytes | None:
        """Its bytes, if there is nothing to fill in."""
        fixed = [part for part in self.parts if isinstance(part, bytes)]
        return b"".join(fixed) if len(fixed) == len(self.parts) else None

    def fill(self, values: Mapping[str, Value], groups: Sequence[bytes]) -> bytes:
        data = bytearray()
        for part in self.parts:
            if not isinstance(part, Field):
                data += groups[part] if isinstance(part, int) else part
            elif self.checksum and part.name == CHECKSUM:
                data += part.format.write(self.checksum.after(bytes(data)))
            else:
                try:
                    data += part.format.write(values[part.name])
                except Error as error:
                    problem = f"{error}; give {part.name} a min and a max"
                    raise self.entry.error(problem) from None
        return bytes(data)


def read_template(entry: Entry, scope: Scope) -> Template:
    if is_hex := isinstance(entry.value, dict):
        entry = entry.table(["hex"], required=["hex"])["hex"]
    elif not isinstance(entry.value, str):
        raise entry.is_not(BYTES)
    text, literal = entry.text(), _from_hex if is_hex else str.encode
    parts: list[bytes | int | Field] = []
    with entry.blamed():
        _refuse_slips(text, entry.source, scope)
        start = 0
        for match in _FIELD.finditer(text):
            parts += literal(text[start : match.start()]), _field(match, scope, is_hex)
            start = match.end()
        parts.append(literal(text[start:]))
        if sum(isinstance(part, Field) and part.name == CHECKSUM for part in parts) > 1:
            raise Error("this has two checksums; send a list, with one in each message")
    return Template(entry, tuple(part for part in parts if part != b""), scope.checksum)


def read_bytes(entry: Entry) -> bytes:
    """A terminator or the like, which has nothing to fill in."""
    if not (data := read_template(entry, Scope({}, None)).exact()):
        raise entry.error("this is empty; give it bytes, or leave it out")
    return data


def spell(data: bytes, as_hex: bool = False) -> str:
    """The TOML value that stands for these bytes."""
    text = data.decode("latin-1")
    is_plain = text.isascii() and "${" not in text and not text.endswith(("\\r", "\\n"))
    if not data or (is_plain and is_text(data) and not as_hex):
        return json.dumps(text).replace("\x7f", "\\u007f")
    return f'{{ hex = "{data.hex(" ")}" }}'


def _refuse_slips(text: str, source: str, scope: Scope) -> None:
    """These would be sent as they stand, which is hardly ever meant. Hex can still say them."""
    if text.endswith(("\\r", "\\n")):
        raise Error(f'this ends in a backslash and a letter; write "{text[-2:]}" in double quotes')
    if (escape := re.search(r"\\(?:[rn]|x[0-9a-fA-F]{2})", text)) and f"'{text}'" in source:
        raise Error(f"in single quotes, {escape[0]} is no escape; use double quotes, or hex")
    for match in _BARE_FIELD.finditer(text):
        if match[1] in scope.values or (match[1] == CHECKSUM and scope.checksum):
            raise Error(f"{match[0]} lacks its dollar sign; write ${match[0]}")


def _from_hex(text: str) -> bytes:
    data = bytearray()
    for word in re.findall(r"[^\s,:]+", text):
        if not (match := _HEX_WORD.fullmatch(word)):
            remedy = look_alike(word) or 'write two digits for each byte, as in "01 0A"'
            raise Error(f"{quote(word)} is not hex; {remedy}")
        data += bytes.fromhex(match[1])
    return bytes(data)


def _field(match: re.Match[str], scope: Scope, is_hex: bool) -> int | Field:
    name, _, spec = (word.strip() for word in match[1].partition(":"))
    if not match[2]:
        raise Error(f"{quote(match[0])} lacks its closing brace")
    if re.fullmatch("[0-9]{1,3}", name):
        if int(name) >= scope.groups:
            raise Error(f"there is no group {name} of a request to show here")
        if spec:
            raise Error(f"group {name} is shown as it came, so it takes no format")
        return int(name)
    if name == CHECKSUM:
        if not scope.checksum:
            raise Error('${checksum} needs a table [checksum], with a kind such as "XOR-8"')
        declared = Declared(int, (1 << scope.checksum.bits) - 1)
    elif name in scope.values:
        declared = scope.values[name]
    else:
        raise undeclared(name, scope.values)
    form = format_named(spec, declared.kind)
    if is_hex and not spec and declared.kind is not str:
        raise Error(f"in hex, a number needs a format, as in ${{{name}:u8}} or ${{{name}:u16be}}")
    if isinstance(form, Binary) and form.letter != "f" and declared.kind is float:
        raise Error(f"{spec} is for whole numbers; declare {name} with no decimal point")
    for value in (declared.initial, *declared.choices):
        form.write(value)
    return Field(name, form)
