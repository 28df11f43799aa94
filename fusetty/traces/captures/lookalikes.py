"""Finding what looks like data in the parts of a log that we did not read. None of it is played."""

import os
import re

from fusetty.traces.captures import spellings
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.timestamps import LogClock

_H = "[0-9A-Fa-f]"
_START, _END = r"(?<![\w:.,/-])", r"(?![\w/-]|[:.,]\d)"
_DATA = re.compile(
    r"""\bb(?:'[^']|"[^"])"""
    r"""|(?<![^\s:=(])['"](?>(?:[^'"\\<]|\\[^rnx]|<(?!CR>|LF>))*)(?:\\[rnx]|<(?:CR|LF)>)"""
    rf"|(?<!\w)0[xX]{_H}{{1,2}}[ ,]+0[xX]{_H}{{1,2}}\b|(?:[\[<] ?{_H}{{2}} ?[\]>] ?){{2}}"
    rf"|(?:{_START}|(?<=[A-Za-z]:)){_H}{{2}}(?:(?:[ \t]|, ?){_H}{{2}}){{2,}}{_END}"
    rf"|{_START}{_H}{{2}}(?P<gap>[^\w.]{{1,4}})(?:{_H}{{2}}(?P=gap)){{2,}}{_H}{{2}}{_END}"
    r"|\[\d{1,3}(?:, ?\d{1,3}){3,}\]"
    rf"|(?<!\S)(?=0|\d?[A-Fa-f]|\d\d \d?[A-Fa-f]|(?<=[:=>\]] )){_H}{{2}} {_H}{{2}}$"
    rf"|(?<=: )(?=0|\d?[A-Fa-f]){_H}{{2}}$"
    rf"|(?<![\w./-])(?:0x{_H}{{10,}}|(?=0|\d*[A-Fa-f])(?:{_H}{{2}}){{4,}})(?=$| \(\d+ ?[bB])"
    r"|(?<!\S)\S{0,200}(?:\\[rn]|\\x[0-9a-f]{2}|<CR>|<LF>|<ETX>)(?:$|(?=<NUL>))"
)
_IDENTITY = re.compile(r"(?i)\b(?:mac|bssid|sha\d*|md5|hash|commit|version|build|uuid|id)\W{0,4}$")
_BYTE_AS_LABEL = re.compile(rf" (?=0|\d?[A-Fa-f]){_H}{{2}}: $")  # it may be the first of the data
_REPEATED = re.compile(r"message repeated|repeated \d+ times|Repeating\.\.\.\.")
_LONGEST_SEARCH = 2000  # characters


def find(text: str, parsed: list[LogLine], above: LogLine | None) -> list[LogLine]:
    """Data in the line besides what was `parsed`. `above` is the last line, if it had a marker."""
    read = [each for each in parsed if each.reading]
    starts, ends = [0, *(each.reading.end for each in read)], [each.start for each in read]
    for start, end in zip(starts, [*ends, len(text)], strict=True):
        match = _DATA.search(text, start, min(end, start + _LONGEST_SEARCH))
        if match and not _IDENTITY.search(text, max(0, (at := match.start()) - 16), at):
            reading = spellings.read_quoted(text, at) or spellings.read_numbers(text, at)
            return [LogLine(text, at, reading or spellings.read_unquoted(text, at))]
    if any(_BYTE_AS_LABEL.search(each.words) for each in read):
        return [LogLine(text, len(text))]
    is_more = above and above.reading and not read and _continues(text, above)
    return [LogLine(text, len(text))] if is_more or _REPEATED.search(text) else []


def _continues(text: str, above: LogLine) -> bool:
    if not above.reading.numbers:  # a line break in bare text leaves a line with no time
        is_untimed = LogClock().read(above.head) and not LogClock().read(text[:60])
        return is_untimed and not (above.reading.proves or text.startswith("```"))
    ours, theirs = (re.sub(r"\d", "0", each) for each in (text, above.head))
    shared = os.path.commonprefix([ours, theirs])  # noqa: RUF071
    if ours[len(shared) :].startswith("0"):  # a count that has gained a digit is no data
        shared = re.sub(r"(?:\w+=)?0+$", "", shared)
    rest = text[len(shared) :].strip(" ])}")
    return bool(rest) and spellings.read_numbers(rest, 0).end == len(rest)
