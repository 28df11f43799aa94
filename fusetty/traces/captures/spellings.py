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

    def __bool__(self) -> bool:
        return bool(self.meanings)


NOTHING = Reading({}, None, 0)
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
        rf"(?:(?<= ). (?=\[..\]))?[\[<{{](?:0x)?({_HEX}{{2}})[\]>}}]", " ?"
    ),  # [41], or avrdude's A [41]
    _list_of(rf"'?(?:0[xX]|\$|#)((?:{_HEX}{{2}})+?(?=0x)|{_HEX}+)'?(?![g-zG-Z])", f"{_BETWEEN}?"),
    _list_of(rf"({_HEX}{{2}})[hH]\b", _BETWEEN),
    *(_list_of(rf"({_HEX}{{2}})(?=\{s}{_HEX}{{2}}\b|(?<=\{s}..)\b)", rf"\{s}") for s in ":-._"),
)
_BARE_LIST = _list_of(rf"'?((?>(?:{_HEX}{{2}})+)|{_HEX}|[0-9]{{3}})\b(?![-./:]\w)'?", _BETWEEN)


def parse_choice(choice: str) -> tuple[str, dict[str, bytes]]:
    """A spelling as the user gives it, and by direction the line ends that the log has stripped."""
    if not re.fullmatch(r"hex|decimal|base64|text(?:\+(?:cr|lf|crlf)){0,2}", choice):
        raise unknown("spelling of data", choice, (*SPELLINGS, "text+lf", "text+cr+crlf"))
    spelling, *ends = choice.split("+")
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


def read_quoted(line: str, start: int) -> Reading:
    """A string in quotes, which may itself hold hex."""
    match = _QUOTED.match(line, start)
    if not match or read_numbers(line, start).end > match.end():  # as in ['0x1', '0x3']
        return NOTHING
    body = match["body"]
    meanings = {"text": unescape(body, names=not match["prefix"])} | _as_base64(body)
    inner, proves = read_numbers(body, 0), "text" if body else None
    if inner.end >= len(body.rstrip()) and "hex" in inner.meanings and len(body) > 1:
        meanings["hex"] = inner.meanings["hex"]
        proves = "hex" if inner.numbers > 1 and inner.proves == "hex" else None
    return Reading(meanings, proves, match.end(), is_quoted=True)


def read_unquoted(line: str, start: int) -> Reading:
    """The rest of the line as text. It proves nothing unless it shows where the data ends."""
    text = line[start:].rstrip()
    if _ESCAPED_AT_AN_END.match(text):
        return Reading({"text": unescape(text)}, "text", len(line))
    if sentence := _SENTENCE.match(text):  # the logger has stripped its line end
        return Reading({"text": raw(sentence[0]) + b"\r\n"}, "text", start + sentence.end())
    return Reading({"text": unescape(text)} | _as_base64(text), None, len(line))


def read_numbers(line: str, start: int) -> Reading:
    """A list of bytes, which may be a row of a dump, with an offset and a column of text."""
    opening, offset = _OPENING.match(line, start), _OFFSET.match(line, start)
    for at in (offset.end(),) if offset else (start, opening.end()) if opening else (start,):
        for whole, item in (*_MARKED_LISTS, _BARE_LIST):
            if (match := whole.match(line, at)) and not re.fullmatch(r"\[[1-9][0-9]\]", match[0]):
                items = [
                    m for m in item.finditer(line, at, match.end() + 3) if m.end() <= match.end()
                ]
                data = b""
                for count, each in enumerate(items[:64], 1):  # the column may look like hex too
                    data += _hex(each[1])
                    if line.startswith("  ", each.end()) and is_column(line[each.end() :], data):
                        return _meanings(items[:count], len(line), whole is not _BARE_LIST[0])
                return _meanings(items, items[-1].end(), whole is not _BARE_LIST[0])
    return NOTHING


def is_column(text: str, data: bytes) -> bool:
    """Whether the text is how a dump shows the data beside its hex."""
    return text.strip(" |") == re.sub("[^ -~]", ".", data.decode("latin-1")).strip(" |")


def _meanings(items: list[re.Match[str]], end: int, is_marked: bool) -> Reading:
    numbers, meanings = [item[1] for item in items], {}
    widths, is_padded = set(map(len, numbers)), any(n[0] == "0" and n[1:] for n in numbers)
    if 1 in widths and any(n[0] == "0" and len(n) == 2 for n in numbers):
        return Reading({}, None, end, len(numbers))  # a count among the bytes, or half a byte
    if is_marked or 3 not in widths:
        meanings["hex"] = b"".join(map(_hex, numbers))
    if not is_marked and all(len(n) <= 3 and n.isdigit() and int(n) < 256 for n in numbers):
        meanings["decimal"] = bytes(map(int, numbers))
    if "hex" in meanings:
        proves = "hex" if is_marked or is_padded or not "".join(numbers).isdigit() else None
    else:
        proves = "decimal" if meanings and len(numbers) > 1 else None
    return Reading(meanings, proves, end, len(numbers))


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
