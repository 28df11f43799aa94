"""Reading the text that people write, and showing their bytes safely."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable

from fusetty.errors import Error

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = {
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-"),
    **dict.fromkeys("\u2018\u2019\u201a\u2032\u00b4", "'"),
    **dict.fromkeys("\u201c\u201d\u201e\u2033\u00ab\u00bb", '"'),
}
# Colours, cursor keys, a rubbed-out letter and XON/XOFF are all part of text on a terminal.
_TEXT_CONTROLS = re.compile(r"[\t\n\r\f\a\x08\x11\x13\x1b\x7f]")


def encoding_of(start: bytes) -> str:
    """UTF-8, unless a byte-order mark says otherwise."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")


def decode(raw: bytes) -> str:
    """Text with no byte-order mark and with Unix line ends."""
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise Error(f"line {line} is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise Error("it holds NUL bytes, so it is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def escape(data: bytes) -> str:
    """Printable ASCII, with everything else as a backslash escape."""
    return data.decode("latin-1").encode("unicode_escape").decode("ascii").replace('"', '\\"')


def is_text(data: bytes) -> bool:
    """Whether the bytes read better as text than as hex. An STX or a checksum does not spoil it."""
    text = _TEXT_CONTROLS.sub("", data.decode("utf-8", "surrogateescape"))
    odd = sum(not character.isprintable() for character in text)
    foreign = sum(not character.isascii() and character.isprintable() for character in text)
    # Random bytes often hold a valid UTF-8 character, so that counts only if all is valid.
    return not odd or (odd + 2 * foreign) * 5 <= len(data)


def show_bytes(data: bytes, limit: int | None = None) -> str:
    """Text in quotes, or else hex. Past `limit` bytes, the middle is left out."""
    if limit is not None and len(data) > limit:
        head, tail = data[: limit // 2], data[len(data) - limit // 2 :]
        left_out = len(data) - len(head) - len(tail)
        return f"{show_bytes(head)} ... {left_out} more ... {show_bytes(tail)}"
    return f'"{escape(data)}"' if is_text(data) else data.hex(" ")


def printable(text: str) -> str:
    """The text with whatever could drive a terminal escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quote(value: object) -> str:
    """A user's value, short and safe enough to go in a message."""
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def look_alike(text: str) -> str | None:
    """The cause and remedy, if text that should be ASCII has a character that only seems to be."""
    # Under an ASCII locale, the bytes of an argument arrive as lone surrogates.
    raw = re.sub("[\ud800-\udc7f\udd00-\udfff]", "", text[:4096]).encode(errors="surrogateescape")
    for character in re.findall("[^\0-\x7f\ufffd]", raw.decode(errors="replace")):
        name = unicodedata.name(character, "unnamed").lower()
        plain = _PLAIN.get(character) or unicodedata.normalize("NFKC", character)
        if plain.isascii():
            remedy = f"type a plain {'space' if plain == ' ' else plain} in its place"
        elif unicodedata.category(character) == "Cf":
            remedy = "it is invisible, so type the text again"
        elif name.startswith(("cyrillic", "greek")):
            remedy = "type it in Latin letters"
        else:
            continue
        return f"it holds U+{ord(character):04X} ({name}); {remedy}"
    return None


def unknown(kind: str, word: object, known: Iterable[str]) -> Error:
    """The error for a word that is not among the known ones."""
    if cause := look_alike(str(word)):
        return Error(f"unknown {kind} {quote(word)}: {cause}")
    choices = list(known)
    if len(choices) <= 20:
        remedy = "use " + ", ".join(choices) if choices else "there are none"
    elif close := difflib.get_close_matches(str(word)[:60], choices, 1):
        remedy = f"did you mean {close[0]}?"
    else:
        remedy = f"use one such as {', '.join(choices[:5])}"
    return Error(f"unknown {kind} {quote(word)}; {remedy}")
