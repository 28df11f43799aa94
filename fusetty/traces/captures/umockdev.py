"""The scripts that `umockdev-record --script` writes: an operation, a number and data a line."""

import re
from collections.abc import Iterable, Iterator

from fusetty.errors import Error
from fusetty.model.text import quote
from fusetty.traces.event import Event
from fusetty.traces.lines import is_blank, is_comment, raw

_OPERATION = re.compile(r"([rwfdQ])([ ,;\t])([0-9]{1,10})(?:\2(.*))?")
_DIRECTIONS = {"r": "rx", "w": "tx"}  # the program reads what the port receives


def recognises(head: list[str]) -> bool:
    return bool(_OPERATION.fullmatch(head[0]))


def events(lines: Iterable[str]) -> Iterator[Event]:
    milliseconds = fuzz = 0
    for line in lines:
        if is_blank(line) or is_comment(line):
            continue
        if line.startswith("Q"):
            return
        if not (match := _OPERATION.fullmatch(line.lstrip().rstrip("\r\n"))):
            raise Error(f"{quote(line.strip())} is not a line of a script, such as 'r 10 OK^M'")
        operation, separator, number, data = match.groups("")
        if separator != " " and re.fullmatch('"(?:[^"]|"")*"', data):
            data = data[1:-1].replace('""', '"')  # a spreadsheet's cell
        if operation == "f":
            fuzz = int(number)
        elif operation in _DIRECTIONS:
            milliseconds += int(number)
            event = {"time": milliseconds / 1000, "event": _DIRECTIONS[operation]}
            event["data"] = re.sub(rb"\^(.?)", _unescape, raw(data)).hex()
            yield event | {"fuzz": fuzz} if fuzz and operation == "w" else event


def _unescape(match: re.Match[bytes]) -> bytes:
    if not b"@" <= match[1] <= b"`":
        raise Error(f"{quote(match[0].decode('latin-1'))} is not an escape; a caret is written ^`")
    return b"^" if match[1] == b"`" else bytes([match[1][0] - 64])
