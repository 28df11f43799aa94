"""A program's own log of what it sent and received, or socat's.

One line seldom shows how its bytes are spelled, or that it is about the port at all. So the lines
that have the same label are judged together.
"""

import pickle
import re
from collections.abc import Callable, Iterable, Iterator

from fusetty.errors import Error
from fusetty.model.text import unknown
from fusetty.traces.captures import log_line, spellings
from fusetty.traces.captures.doubts import Doubts
from fusetty.traces.captures.log_events import LogEntry, LogEvents
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.log_messages import Message, grouped, messages
from fusetty.traces.captures.pattern import LinePattern, compiled
from fusetty.traces.spool import Spool

_SILENCE = re.compile(
    r"(?i)time(?:d[ -]?out|out\b(?![=:] ?\d))|no(?:t| valid)? (?:respon|answer|reply)|: b?''"
)
_CUT_SHORT = re.compile(
    r"\s?\0"  # a NUL where a number should be
    r"|[\s,]*(?:\.\.\.|\u2026)(?:$|\s*[\])>(]|\s+\d+ more)"  # an ellipsis
    r"|[ ,]\w{1,4}(?:[ ,]+(?:0x)?[0-9a-fA-F]{2}\b)+"  # more bytes, after one that is mistyped
)
_GARBLED = re.compile(r"\ufffd|(?<!\\)\\x[0-9a-fA-F]?$")  # a lost byte, or half an escape


def recognises(text: str) -> bool:
    """Whether this one line has a direction and data."""
    for line in log_line.parse(text):
        is_marked = line.is_direct and line.marker not in ("->", "=>")  # prose has those too
        has_data = line.reading or line.words.strip()
        has_hex = line.reading.numbers != 1 and "hex" in line.reading.meanings
        return bool(line.reading.proves or has_hex or (is_marked and has_data))
    return False


def is_request(text: str) -> bool:
    """Whether this one line plainly shows something that a program sent."""
    sent = [line for line in log_line.parse(text) if line.direction == "tx" and line.is_labelled()]
    return text.isprintable() and any(line.reading.proves for line in sent)


class DebugLog:
    """Reads one log. docs/captures.md has the options."""

    def __init__(
        self, rx: str | None, only: str | None, data: str | None, pattern: str | None
    ) -> None:
        self._rx, self._only = rx, compiled(only or "", "--only")
        self._spelling, self._ends = ("", {}) if data is None else spellings.parse_choice(data)
        self._pattern = None if pattern is None else LinePattern(pattern, rx, self._spelling)
        self._doubts = Doubts(is_guessing=pattern is None and not only)
        self._may_lack_replies, self._last = bool(only), 0

    def read(self, lines: Iterable[str]) -> LogEvents:
        """Raises Error where the directions or the bytes could be more than one thing."""
        log = LogEvents(lines, self._entries)
        log.doubt = self._doubts.finish()
        if log.lacks_replies and log.skipped and not (log.doubt or self._may_lack_replies):
            log.doubt = f"it has requests but no replies; look for them near line {self._last}"
        return log

    def _parse(self, text: str) -> list[LogLine]:
        self._may_lack_replies |= bool(_SILENCE.search(text))
        is_text = self._spelling == "text"
        return self._pattern.parse(text) if self._pattern else log_line.parse(text, is_text)

    def _entries(self, lines: Iterable[tuple[int, str]]) -> Iterator[LogEntry]:
        spool = Spool(map(pickle.dumps, messages(lines, self._parse, self._only)))
        groups = grouped((m for m in map(pickle.loads, spool) if m.line.marker), lambda m: m.label)
        groups = groups if self._pattern else likeliest(groups)
        if not groups and (self._pattern or self._only.pattern):
            raise Error(f"no line of data matches {'--pattern' if self._pattern else '--only'}")
        has_groups = self._pattern and not self._pattern.has_direction
        way_of = (lambda line: line.direction) if has_groups else _directions(groups, self._rx)
        spelled = {own[0].label: _spelling(own, groups, self._spelling) for own in groups}
        writers = {each.writer for own in groups for each in own}
        for each in map(pickle.loads, spool):
            line = each.line
            if each.label in spelled and (data := _data(each, spelled[each.label])):
                self._doubts.used(each, way := way_of(line), data)
                data, self._last = data + self._ends.get(way, b""), each.number
                yield LogEntry(each.time, way, data, each.lines, each.is_coarse)
            elif _may_be_data(line, each.label in spelled or each.writer in writers, self._ends):
                self._doubts.skipped(each)


def likeliest(groups: list[list[Message]]) -> list[list[Message]]:
    """For each direction, the groups that are most plainly the port's data."""
    ranks = [(any(m.line.is_plainly_data() for m in own), own[0].line.is_direct) for own in groups]
    has_plain = any(is_plain for is_plain, _ in ranks)
    ranked = [
        (rank, own[0].line.direction, own)
        for rank, own in zip(ranks, groups, strict=True)
        if rank[0] or own[0].line.is_labelled() or not has_plain
    ]
    best = {way: rank for rank, way, _ in sorted(ranked, key=lambda each: each[0])}
    return [own for rank, way, own in ranked if rank == best[way]]


def _may_be_data(line: LogLine, is_like_used: bool, line_ends: dict[str, bytes]) -> bool:
    """Whether a line that we skip is more than a remark."""
    if not line.marker:
        return True
    if not any(line.reading.meanings.values()):  # a blank line from the device, or a timeout
        return bool(is_like_used and line_ends)
    is_likely = is_like_used or re.search(r"(?i)\b(?:[rt]x|send|recv): $", line.head)
    is_text = line.is_labelled() and (line.reading.is_quoted or is_likely)
    is_text = is_text or line.text.startswith(("b'", 'b"'), line.start)
    return bool(line.is_plainly_data() or is_text or (line.is_direct and line.reading.numbers))


def _directions(groups: list[list[Message]], rx: str | None) -> Callable[[LogLine], str]:
    firsts = {own[0].line.marker: own[0] for own in groups[::-1]}
    lines = [own[0].line for own in groups]
    arrows = [line for line in lines if re.fullmatch("[-=<>\u2190\u2192\xab\xbb]+", line.marker)]
    # Programs disagree about arrows. One to the right is what was sent only if another answers it.
    is_usual = arrows and arrows[0].direction == "tx" and any(e.direction == "rx" for e in lines)
    is_unsure = arrows and (log_line.SOCAT.match(arrows[0].text) or not is_usual)
    if rx is None and (is_unsure or not all(line.direction for line in lines)):
        shown = " and ".join(
            f"{marker!r} in line {each.number}" for marker, each in list(firsts.items())[::-1][:5]
        )
        raise Error(
            f"it does not say which way {shown} went; "
            "name the marker of what the program received with --rx, or rx= in Python"
        )
    if rx is None:
        return lambda line: line.direction
    named = next((line.direction for line in lines if line.marker.lower() == rx.lower()), None)
    if named is None and any(rx in each.line.head for own in groups for each in own):
        return lambda line: "rx" if rx in line.head else "tx"
    usual = named or log_line.direction_of(rx)  # a log of one direction may lack the marker
    if usual and all(line.direction for line in lines):
        return lambda line: "rx" if line.direction == usual else "tx"
    if named is None:
        raise unknown("marker", rx, firsts)
    return lambda line: "rx" if line.marker.lower() == rx.lower() else "tx"


def _spelling(own: list[Message], groups: list[list[Message]], given: str) -> str:
    readings = [each.line.reading for each in own]
    is_quoted = readings[0].is_quoted
    every = (each.line.reading for group in groups for each in group)
    alike = [reading for reading in every if reading.is_quoted == is_quoted]
    proofs, theirs = ({r.proves for r in some if r.proves} for some in (readings, alike))
    choices = [name for name in spellings.SPELLINGS if any(name in r.meanings for r in readings)]
    if given and (given in choices or len(proofs) != 1):
        return given
    is_padded = any(each.meanings.get("text", b"").endswith(b"=") for each in alike)
    if not (is_padded and all("base64" in each.meanings for each in alike)):
        choices = [name for name in choices if name != "base64"]
        proofs = {"text"} if is_quoted and "text" in theirs else proofs or theirs
        if len(proofs) == 1 and 2 * sum(min(proofs) in r.meanings for r in readings) >= len(own):
            return min(proofs)
    doubt = f"could be {' or '.join(choices)}" if choices[1:] else "may not show all the bytes"
    choices += ["text+lf, if the log has stripped the line ends"] * (choices == ["text"])
    raise Error(
        f"the data in {own[0]} {doubt}; give --data {' or --data '.join(choices)} (data= in Python)"
    )


def _data(message: Message, spelling: str) -> bytes | None:
    line = message.line
    data, rest = line.reading.meanings.get(spelling), line.text[line.reading.end :]
    is_short = data and len(data) < line.stated_size()
    is_garbled = spelling == "text" and _GARBLED.search(line.text, line.start)
    is_cut = data and _CUT_SHORT.match(rest) and not spellings.is_column(rest, data)
    if is_short or is_garbled or is_cut:
        raise Error(
            f"the data in line {message.number} is cut short or mistyped; "
            "mend it, or leave it out with --only"
        )
    return data
