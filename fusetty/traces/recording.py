"""Reading the text that `fusetty record` writes. docs/replay.md describes it."""

import re
from collections.abc import Iterable, Iterator

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.model.text import look_alike, quote, unknown
from fusetty.traces.captures.spellings import unescape
from fusetty.traces.event import LATEST_TIME, Event
from fusetty.traces.lines import is_blank, is_comment

HEADING = "fusetty recording 1"
BARE = ("open", "close", "unplug", "plug", "gap")
LEVELS = (*abi.MODEM_LINES, "break")
_WORDS = ("tx", "rx", "format", "error", *BARE, *LEVELS)
_HEADING = re.compile(r"(?i)fusetty\s+recording\s+(\S+)")
_LINE = re.compile(r"(?P<word>\S+)(?:\s+\+(?P<pause>\S*))?(?:\s+(?P<value>.*))?", re.DOTALL)
_TEXT = re.compile(r'"((?>(?:[^"\\]++|\\[rnt\\"]|\\x[0-9a-fA-F]{2})*))"\s*(?:#.*)?')
_HEX = re.compile(r"(?>(?:[0-9a-fA-F]{2}\s*+)+)")


def recognises(head: list[str]) -> bool:
    """`head` is the file's first lines."""
    return any(map(_HEADING.match, head))


def events(lines: Iterable[str]) -> Iterator[Event]:
    """A pause counts from the end of the data before it."""
    said = (line.strip() for line in lines if not (is_blank(line) or is_comment(line)))
    if not (heading := _HEADING.fullmatch(next(said))):
        raise Error(f"a recording begins with {HEADING!r}; put # before a comment")
    if heading[1] != HEADING[-1]:
        raise Error(
            f"this fusetty reads version {HEADING[-1]}, not {quote(heading[1])}; upgrade it"
        )
    time, framing = 0.0, None
    for match in filter(None, map(_LINE.fullmatch, said)):
        word, value = match["word"].lower(), match["value"] or ""
        time = min(time + _seconds(match["pause"]), LATEST_TIME)
        if word == "format":
            framing = Framing.parse(value.partition("#")[0].strip())
            continue
        event = {"time": round(time, 9), "event": word, **_details(word, value)}
        if framing and "data" in event:
            event["format"] = str(framing)
            time += len(event["data"]) // 2 * framing.duration
        yield event


def _seconds(pause: str | None) -> float:
    if pause is not None and not re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?|\.[0-9]+", pause):
        raise Error(f"the pause is {quote('+' + pause)}; give seconds, such as +0.02")
    return float(pause or 0)


def _details(word: str, value: str) -> Event:
    if word in ("tx", "rx"):
        return {"data": _data(value).hex()}
    value = value.partition("#")[0].strip()
    if word == "error":
        kind, _, byte = value.partition(" ")
        if kind not in (kinds := [error.value for error in LineError]):
            raise unknown("kind of error", kind, kinds)
        if len(data := _data(byte.strip() or "00")) > 1:
            raise Error("an error has one byte; give each its own line")
        return {"kind": kind, "data": data.hex()}
    if word in LEVELS:
        if value not in ("0", "1"):
            raise Error(f"{word} is {quote(value)}; use 0 or 1")
        return {"value": int(value)}
    if word not in BARE:
        raise unknown("word", word, _WORDS)
    if value:
        raise Error(f"{quote(value)} follows {word}; remove it")
    return {}


def _data(value: str) -> bytes:
    if text := _TEXT.fullmatch(value):
        # Beside an escape, unescape() would take a letter for Latin-1.
        pieces = re.split("([^\0-\x7f]+)", text[1])
        return b"".join(unescape(piece, names=False) for piece in pieces)
    if digits := _HEX.fullmatch(value.partition("#")[0]):
        return bytes.fromhex("".join(digits[0].split()))
    remedy = look_alike(value) or 'write text such as "AT\\r", or hex such as 01 0a'
    raise Error(f"the data is {quote(value)}; {remedy}")
