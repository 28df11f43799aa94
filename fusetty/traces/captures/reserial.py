"""The files of pytest-reserial: for each test, all that it sent and all that it received."""

import base64
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from fusetty.errors import Error
from fusetty.model.text import quote, unknown
from fusetty.traces.captures.log_events import LogEntry, LogEvents

_START = re.compile(r'\{\s*"(?:[^"\\]|\\.)*":\s*\{\s*"[rt]x(?:_encoding)?":')
_VALUE = re.compile(r"[^][\s,]")


def recognises(head: list[str]) -> bool:
    """`head` is the file's first lines."""
    return bool(_START.match("".join(filter(_is_json, map(str.strip, head))).lstrip("[")))


def read(lines: Iterable[str], only: str | None) -> LogEvents:
    """`only` is the name of the test."""
    log = LogEvents(lines, lambda numbered: _entries(numbered, only))
    log.remark = "it does not have the order of the bytes, so all that was received comes first"
    return log


def _entries(lines: Iterable[tuple[int, str]], only: str | None) -> Iterator[LogEntry]:
    names: list[str] = []
    streams: list[bytes] = []
    try:
        for name, test in _tests("\n".join(line for _, line in lines if _is_json(line))):
            names.append(name)
            if only in (None, name):
                streams = [_bytes(test, "rx"), _bytes(test, "tx")]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        place = f"at or after the test {quote(names[-1])}" if names else "in its first test"
        raise Error(f"it is not as pytest-reserial writes it, {place}") from None
    if only is None and names[1:]:
        raise Error(
            f"it has {len(names)} tests, such as {quote(names[0])} and {quote(names[1])}; "
            "name one with --only, or only= in Python"
        )
    if not streams:
        raise unknown("test", only, names)
    filled = [(way, data) for way, data in zip(("rx", "tx"), streams, strict=True) if data]
    for index, (direction, data) in enumerate(filled):
        yield LogEntry(0, direction, data, lines=int(not index))


def _is_json(line: str) -> bool:
    return not line.startswith(("#", "//", "```"))


def _tests(text: str) -> Iterator[tuple[str, Any]]:
    """A tool may have put the lines in a list, or spread each over several."""
    at = 0
    while match := _VALUE.search(text, at):
        tests, at = json.JSONDecoder().raw_decode(text, match.start())
        yield from tests.items()


def _bytes(test: Any, direction: str) -> bytes:
    value = test[direction]
    if isinstance(value, list):  # as its early releases wrote
        return bytes(value)
    if test.get(f"{direction}_encoding") == "utf-8":
        return str.encode(value)
    return base64.b64decode(value, validate=True)
