"""Telling whether a line that we did not read holds data, and whether we have those bytes anyway.

Nothing here decides what is played. It only decides what the user is asked about.
"""

import re
from collections.abc import Iterable

from fusetty.traces.captures import spellings

_H = "[0-9A-Fa-f]"
_START, _END = r"(?<![\w:.,/-])", r"(?![\w/-]|[:.,]\d)"
_DATA = re.compile(
    "|".join(
        (
            r"""\bb(?:'[^']|"[^"])""",
            r"""(?<![^\s:=(])['"](?>(?:[^'"\\<]|\\[^rnx]|<(?!CR>|LF>))*)(?:\\[rnx]|<(?:CR|LF)>)""",
            rf"(?<!\w)0[xX]{_H}{{1,2}}[ ,]+0[xX]{_H}{{1,2}}\b",
            rf"(?:[\[<] ?{_H}{{2}} ?[\]>] ?){{2}}",
            rf"(?:{_START}|(?<=[A-Za-z]:)){_H}{{2}}(?:(?:[ \t]|, ?){_H}{{2}}){{2,}}{_END}",
            rf"{_START}{_H}{{2}}(?:[:-]{_H}{{2}}){{3,}}{_END}",
            rf"(?<=[:=>\]] ){_H}{{2}} {_H}{{2}}$",
            rf"(?<!\S)(?=\d* ?\d*[A-Fa-f]|0){_H}{{2}} {_H}{{2}}$",
            rf"(?<=: )(?=0|\d?[A-Fa-f]){_H}{{2}}$",
            rf"(?<![\w./-])(?:0x{_H}{{10,}}|(?=0|\d*[A-Fa-f])(?:{_H}{{2}}){{4,}})"
            r"(?=$| \(\d+ ?[bB])",
            r"(?<!\S)\S{0,200}(?:\\[rn]|\\x[0-9a-f]{2}|<CR>|<LF>|<ETX>)(?:$|(?=<NUL>))",
        )
    )
)
_IDENTITY = re.compile(
    r"(?i)\b(?:mac|bssid|sha\d*|md5|hash|commit|version|build|uuid|id|at)\b\W{0,4}$"
)
_LONGEST_SEARCH = 2000  # characters of a line
# How protocols escape a byte on the wire: SLIP, HDLC, and a doubled DLE.
_ESCAPES = (
    lambda data: data,
    lambda data: data.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"),
    lambda data: re.sub(b"(?s)\x7d(.)", lambda match: bytes([match[1][0] ^ 0x20]), data),
    lambda data: data.replace(b"\x10\x10", b"\x10"),
)


def find(line: str) -> int | None:
    """Where something that looks like bytes begins, whatever the words before it."""
    match = _DATA.search(line, 0, _LONGEST_SEARCH)
    if not match or _IDENTITY.search(line, max(0, match.start() - 16), match.start()):
        return None
    return match.start()


def meanings_at(line: str, start: int) -> dict[str, bytes]:
    """What the data that `find` has found may be."""
    reading = spellings.read_quoted(line, start) or spellings.read_numbers(line, start)
    return (reading or spellings.read_unquoted(line, start)).meanings


def is_within(meanings: Iterable[bytes], run: bytes) -> bool:
    """Whether a line only shows again some of the bytes that were read next to it."""
    return any(data in unescape(run) for data in meanings if data for unescape in _ESCAPES)


def may_be_same(one: bytes, other: bytes) -> bool:
    """Whether one may be the other with framing or escapes added, by any scheme."""
    shorter, longer = sorted((one[:512], other[:512]), key=len)
    if len(shorter) > 1 and any(shorter in unescape(longer) for unescape in _ESCAPES[1:]):
        return len(shorter) > 2 or shorter not in longer
    at = lost = 0
    for byte in shorter:  # an escape makes two bytes of one
        found = longer.find(byte, at, at + 1 + len(longer) - len(shorter))
        at, lost = (at, lost + 1) if found < 0 else (found + 1, lost)
    return len(shorter) > 2 and lost <= min(len(longer) - len(shorter), len(shorter) // 3)
