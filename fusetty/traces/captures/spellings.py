"""The ways in which logs spell bytes: numbers in hex or decimal, and strings with escapes."""

import base64
import re
from typing import NamedTuple

from fusetty.model.text import unknown
from fusetty.traces.lines import raw

SPELLINGS = ("hex", "decimal", "base64", "text")
_LINE_ENDS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n"}


class Reading(NamedTuple):
    """What some text may mean. Often only the rest of the log can tell which."""

    meanings: dict[str, bytes]  # by spelling
    proves: str | None  # the spelling, if this text leaves no doubt of it
    end: int
    numbers: int = 0  # how many it has; 0 for text
    is_quoted: bool = False
    is_halved: bool = False  # it ends in one digit, though it writes a zero before other lone ones


_NAMES = (
    "NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI "
    "DLE DC1 DC2 DC3 DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US"
)
_CONTROLS = {f"<{name}>": code for code, name in enumerate(_NAMES.split())} | {"<DEL>": 127}
_LETTERS = dict(zip("abefnrtv\\'\"", b"\a\b\x1b\f\n\r\t\v\\'\"", strict=True))
_BACKSLASH = r"""\\(?:x[0-9a-fA-F]{2}|u00[0-9a-fA-F]{2}|[0-3][0-7]{2}|[0-7]{1,2}|[abefnrtv\\'"])"""
_ESCAPE = f"{_BACKSLASH}|{'|'.join(_CONTROLS)}"
_ESCAPED_AT_AN_END = re.compile(rf"(?:{_ESCAPE})|.*(?:{_ESCAPE})$")
_QUOTED = re.compile(
    r"""(?:bytearray\(|bytes\()?(?P<prefix>[bu]?)(?P<quote>['"])"""
    r"""(?P<body>(?>(?:[^\\'"]++|\\.|(?!(?P=quote)(?![\w<\\'"])).)*))(?P=quote)\)?"""
)
_SENTENCE = re.compile(r"[$!][A-Z][A-Z0-9]{2,9},[ -~]*?(?:\*[0-9A-Fa-f]{2}|(?<!\\[rn])(?<!>)$)")

_BASE64 = re.compile(r"[A-Za-z0-9+/]+(?:[AQgw]==|[AEIMQUYcgkosw048]=)?")

_HEX = "[0-9a-fA-F]"
_BETWEEN = r"(?:[,;] {0,2}| {1,2}|\t)"
_OPENING = re.compile(r"<Buffer |(?:bytes\()?[\[({<] ?")
_OFFSET = re.compile(rf"(?:0x)?{_HEX}{{3,7}}0(?:: +| {{2,}})(?={_HEX}{{2}})")


def _list_of(item: str, between: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    return re.compile(f"{item}(?>(?:{between}{item})*)"), re.compile(item)


_MARKED_LISTS = (  # whatever their digits are, these are hex
    _list_of(
        rf"(?:(?<= ). (?=\[))?[\[<{{](?:0x)?({_HEX}{{2}})[\]>}}]", " ?"
    ),  # [41], or avrdude's A [41]
    _list_of(rf"'?(?:0[xX]|\$|#)((?:{_HEX}{{2}})+?(?=0x)|{_HEX}+)'?(?![g-zG-Z])", f"{_BETWEEN}?"),
    _list_of(rf"({_HEX}{{2}})[hH]\b", _BETWEEN),
    *(_list_of(rf"({_HEX}{{2}})(?=\{s}{_HEX}{{2}}\b|(?<=\{s}..)\b)", rf"\{s}") for s in ":-._"),
)
_BARE_LIST = _list_of(rf"'?((?>(?:{_HEX}{{2}})+)|{_HEX}|[0-9]{{3}})\b(?![-./:]\w)'?", _BETWEEN)


def parse_choice(choice: str) -> tuple[str, dict[str, bytes]]:
    """A spelling as the user gives it, and by direction the line ends that the log has stripped."""
    spelling, *ends = choice.split("+")
    most = 2 if spelling == "text" else 0
    if spelling not in SPELLINGS or len(ends) > most or not _LINE_ENDS.keys() >= set(ends):
        raise unknown("spelling of data", choice, (*SPELLINGS, "text+lf", "text+cr+crlf"))
    return spelling, {"tx": _LINE_ENDS[ends[0]], "rx": _LINE_ENDS[ends[-1]]} if ends else {}


def unescape(text: str, names: bool = True) -> bytes:
    """With `names`, <CR> and its like count as escapes too."""
    # Python shows a byte above 127 in a string as a Latin-1 letter, beside escapes for others.
    is_latin = "\\x" in text and max(text) <= "\xff"
    pieces = re.split(f"({_ESCAPE if names else _BACKSLASH})", text)
    return b"".join(
        bytes([_code(piece)]) if index % 2 else piece.encode("latin-1") if is_latin else raw(piece)
        for index, piece in enumerate(pieces)
    )


def read_quoted(line: str, start: int) -> Reading | None:
    """A string in quotes, which may itself hold hex."""
    if not (match := _QUOTED.match(line, start)):
        return None
    body = match["body"]
    if (listed := read_numbers(line, start)) and listed.end > match.end():
        return None  # it is the first of a list, as in ['0x1', '0x3']
    meanings = {"text": unescape(body, names=not match["prefix"])}
    inner = read_numbers(body, 0)
    if inner and inner.end >= len(body.rstrip()) and "hex" in inner.meanings and len(body) > 1:
        proves = "hex" if inner.numbers > 1 and inner.proves == "hex" else None
        meanings |= {"hex": inner.meanings["hex"]} | _as_base64(body)
        return Reading(meanings, proves, match.end(), 0, True)
    meanings |= _as_base64(body)
    is_padded = "base64" in meanings and body.endswith("=")
    return Reading(meanings, "text" if body and not is_padded else None, match.end(), 0, True)


def read_unquoted(line: str, start: int) -> Reading:
    """The rest of the line as text. It proves nothing unless it shows where the data ends."""
    text = line[start:].rstrip()
    if _ESCAPED_AT_AN_END.match(text):
        return Reading({"text": unescape(text)}, "text", len(line))
    meanings = {"text": unescape(text)} | _as_base64(text)
    return read_sentence(line, start) or Reading(meanings, None, len(line))


def read_sentence(line: str, start: int) -> Reading | None:
    """An NMEA sentence, whose line end the logger has stripped."""
    match = _SENTENCE.match(line.rstrip(), start)
    return match and Reading({"text": raw(match[0]) + b"\r\n"}, "text", match.end())


def read_numbers(line: str, start: int) -> Reading | None:
    """A list of bytes, which may be a row of a dump, with an offset and a column of text."""
    lead = _OFFSET.match(line, start) or _OPENING.match(line, start)
    starts = (
        (start, lead.end()) if lead and lead.re is _OPENING else (lead.end() if lead else start,)
    )
    for at in starts:
        for whole, item in (*_MARKED_LISTS, _BARE_LIST):
            if (match := whole.match(line, at)) and not re.fullmatch(r"\[[1-9][0-9]\]", match[0]):
                items = list(item.finditer(line[: match.end() + 3], at))
                items = _before_text_column(line, [m for m in items if m.end() <= match.end()])
                return _meanings([m[1] for m in items], items[-1].end(), whole is not _BARE_LIST[0])
    return None


def _before_text_column(line: str, items: list[re.Match[str]]) -> list[re.Match[str]]:
    """A dump's column of text may itself look like hex."""
    data = b""
    for count, item in enumerate(items[:64], 1):
        data += _hex(item[1])
        if line.startswith("  ", item.end()):
            shown = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)
            if line[item.end() :].strip() == shown.strip():
                return items[:count]
    return items


def _meanings(numbers: list[str], end: int, is_marked: bool) -> Reading:
    meanings, widths = {}, set(map(len, numbers))
    if is_marked or 3 not in widths:
        meanings["hex"] = b"".join(map(_hex, numbers))
    if not is_marked and all(len(n) <= 3 and n.isdigit() and int(n) < 256 for n in numbers):
        meanings["decimal"] = bytes(map(int, numbers))
    has_hex_look = any(not n.isdigit() or (n[0] == "0" and len(n) > 1) for n in numbers)
    if "hex" in meanings:
        proves = "hex" if is_marked or has_hex_look else None
    else:
        proves = "decimal" if meanings and len(numbers) > 1 else None
    is_padded = proves == "hex" and any(len(n) == 2 and n[0] == "0" for n in numbers)
    return Reading(meanings, proves, end, len(numbers), is_halved=is_padded and not numbers[-1][1:])


def _as_base64(text: str) -> dict[str, bytes]:
    is_valid = len(text) % 4 == 0 and _BASE64.fullmatch(text)
    return {"base64": base64.b64decode(text)} if is_valid else {}


def _hex(digits: str) -> bytes:
    return bytes.fromhex(digits.zfill(len(digits) + len(digits) % 2))


def _code(escape: str) -> int:
    if escape in _CONTROLS:
        return _CONTROLS[escape]
    if escape[1] in "xu":
        return int(escape[2:], 16)
    return _LETTERS[escape[1]] if escape[1] in _LETTERS else int(escape[1:], 8)
