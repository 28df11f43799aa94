"""A program's own log of what it sent and received; also socat's, and pyserial's spy://.

One line seldom shows how its bytes are spelled, or that it is about the port at all. So the lines
are sorted into kinds by their words, and each kind is judged as a whole.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.text import quote, show_bytes, unknown
from fusetty.traces.captures import log_line
from fusetty.traces.captures.log_events import Entry, LogEvents, clean
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.spellings import SPELLINGS, parse_choice
from fusetty.traces.captures.timestamps import LogClock
from fusetty.traces.spool import Spool

_MOST_KINDS = 5000
_PORT = re.compile(r"\btty[A-Z]+\d+|\bCOM\d+|\brfcomm\d+")
_VARYING = re.compile(r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)\b|[0-9a-fA-F]*[0-9][0-9a-fA-F]*|\s")
_SOCAT = re.compile(r"[<>] \d{4}/\d\d/\d\d [\d:.]+ +length=\d+ from=\d+")
_PADDED_MICROSECONDS = re.compile(r"(?<=\.)000(?=\d{6} )")  # as socat 1.7.4 prints them
_PROSE = re.compile(rb"[ -~]*")
_OPPOSITE = {"rx": "tx", "tx": "rx"}


class _Record(NamedTuple):
    """A line of data, with the rows that continue it."""

    number: int  # of its first line
    lines: int
    time: float
    is_coarse: bool
    kind: int
    meanings: dict[str, bytes]
    stated_size: int | None
    is_cut_short: bool


@dataclass(eq=False)
class _Kind:
    """Lines that are alike but for their numbers and their data."""

    index: int
    first: LogLine
    sample: _Record
    port: str
    is_quoted: bool
    proofs: set[str] = field(default_factory=set)
    readable: Counter[str] = field(default_factory=Counter)  # lines, by spelling
    lines: int = 0
    is_plainly_data: bool = False  # and not a remark, such as "Reading 'meter.yaml'"

    def merit(self) -> tuple[bool, bool]:
        """It is greater for the kind that is likelier to be the port's data."""
        return self.is_plainly_data, self.first.is_direct

    def __str__(self) -> str:
        label = " ".join(filter(None, (self.port, self.first.marker + self.first.words.rstrip())))
        return f"{quote(label)} (line {self.sample.number})"


def recognises(line: str) -> bool:
    """Whether this one line has a direction and data."""
    parsed = log_line.parse(clean(line))
    if not (parsed and (reading := parsed.reading)):
        return bool(_SOCAT.match(line) or (parsed and parsed.is_direct and parsed.words.strip()))
    is_marked = parsed.is_direct and parsed.marker not in ("->", "=>")  # prose has those too
    return bool(reading.proves or reading.numbers > 1 or is_marked or _SOCAT.match(line))


def read(lines: Iterable[str], rx: str | None, only: str | None, data: str | None) -> LogEvents:
    """`rx` is the marker of what the program received, `only` a pattern, and `data` a spelling."""
    spelling, line_ends = parse_choice(data) if data is not None else (None, {})
    try:
        survey = _Survey(re.compile(only or ""), is_text=spelling == "text")
    except re.error as error:
        raise Error(f"{quote(only)} is not a regular expression: {error}; correct --only") from None
    records = Spool(map(tuple, survey.records(lines)))
    kinds = survey.choose_kinds()
    if not kinds:
        raise Error("no line of data matches --only" if only else "it holds no lines of data")
    directions = _directions(kinds, rx, survey.is_socat)
    if not only:
        _refuse_rivals(directions, survey.repeats)
    chosen = {kind.index: (directions[kind], _spelling(kind, kinds, spelling)) for kind in kinds}
    return LogEvents(_entries(map(_Record._make, records), chosen, line_ends), lambda: survey.lines)


class _Survey:
    def __init__(self, only: re.Pattern[str], is_text: bool) -> None:
        self._only, self._is_text, self._clock = only, is_text, LogClock()
        self._kinds: dict[tuple[str, str, bool], _Kind] = {}
        self._previous: tuple[_Kind, bytes] | None = None
        self.repeats: set[frozenset[_Kind]] = set()  # pairs that have shown the same bytes
        self.lines, self.is_socat = 0, False

    def records(self, lines: Iterable[str]) -> Iterator[_Record]:
        for number, parsed, rows in self._messages(lines):
            reading = parsed.reading
            meanings = dict(reading.meanings) if reading else {}
            if rows:
                meanings = {"hex": meanings.get("hex", b"") + b"".join(rows)}
            elif _SOCAT.match(parsed.head):
                raise Error("socat has not shown the bytes in hex; run it with -x")
            if any(meanings.values()):
                clock = self._clock
                record = _Record(
                    *(number, 1 + len(rows), clock.now, clock.is_coarse, 0, meanings),
                    *(parsed.stated_size(), parsed.is_cut_short()),
                )
                yield self._sort(record, parsed, "hex" if rows else reading and reading.proves)

    def _messages(self, lines: Iterable[str]) -> Iterator[tuple[int, LogLine, list[bytes]]]:
        """Each is given while the clock is at its time."""
        message: tuple[int, LogLine, list[bytes]] | None = None
        takes_rows, owed = False, 0
        for number, line in enumerate(map(clean, lines), 1):
            if not line.strip():
                continue
            self.lines += 1
            if message and takes_rows and (row := log_line.parse_row(line, owed)):
                message[2].append(row)
                owed -= len(row)
                continue
            if message:
                yield message
            if _SOCAT.match(line):
                self.is_socat, line = True, _PADDED_MICROSECONDS.sub("", line)
                parsed: LogLine | None = LogLine(
                    line, line[0], line[1:], "tx" if line[0] == ">" else "rx", True, None
                )
            else:
                parsed = log_line.parse(line, self._is_text) if self._only.search(line) else None
            if parsed or " +" in line:  # some loggers give the time since their last line
                self._clock.read(parsed.head if parsed else line[:40])
            message = (number, parsed, []) if parsed else None
            takes_rows = bool(parsed and (not parsed.reading or parsed.reading.numbers > 1))
            owed = (parsed.stated_size() or 0) if parsed and not parsed.reading else 0
        if message:
            yield message

    def _sort(self, record: _Record, parsed: LogLine, proves: str | None) -> _Record:
        port, reading = _PORT.search(parsed.head), parsed.reading
        is_quoted = bool(reading and reading.is_quoted)
        key = _VARYING.sub("", parsed.head), port[0] if port else "", is_quoted
        if key not in self._kinds:
            if len(self._kinds) >= _MOST_KINDS:
                raise Error(f"it has over {_MOST_KINDS} kinds of line; choose some with --only")
            self._kinds[key] = _Kind(len(self._kinds), parsed, record, key[1], is_quoted)
        kind = self._kinds[key]
        kind.lines += 1
        kind.readable.update(record.meanings.keys())
        if proves:
            kind.proofs.add(proves)
            kind.is_plainly_data |= proves != "text" or not _PROSE.fullmatch(
                record.meanings[proves]
            )
            self._note_repeat(kind, record.meanings[proves])
        return record._replace(kind=kind.index)

    def _note_repeat(self, kind: _Kind, data: bytes) -> None:
        if self._previous and self._previous[0] is not kind:
            shorter, longer = sorted((data, self._previous[1]), key=len)
            if len(shorter) > 2 and shorter in longer:
                self.repeats.add(frozenset((kind, self._previous[0])))
        self._previous = kind, data

    def choose_kinds(self) -> list[_Kind]:
        """For each direction, the kinds that are most plainly the port's data."""
        kinds = list(self._kinds.values())
        if any(kind.is_plainly_data for kind in kinds):
            kinds = [kind for kind in kinds if kind.is_plainly_data or kind.first.is_labelled()]
        chosen = set()
        for direction in ("tx", "rx"):
            rivals = [kind for kind in kinds if kind.first.direction == direction]
            plain = sum(kind.lines for kind in rivals if kind.is_plainly_data)
            for kind in rivals:  # in a log of text, a few lines hold hex by chance
                is_text = kind.first.is_labelled() and 2 * kind.readable["hex"] < kind.lines
                kind.is_plainly_data |= is_text and kind.lines > plain > 0
            best = max((kind.merit() for kind in rivals), default=None)
            markers = {kind.first.marker for kind in rivals if kind.merit() == best}
            chosen |= {
                kind
                for kind in rivals
                if kind.merit() == best or (kind.first.marker in markers and kind.is_plainly_data)
            }
        return [kind for kind in kinds if kind in chosen]


def _directions(kinds: list[_Kind], rx: str | None, is_socat: bool) -> dict[_Kind, str]:
    usual = {kind: kind.first.direction for kind in kinds}
    if rx is None:
        arrows = [kind for kind in kinds if kind.first.is_arrow()]
        # An arrow to the right is taken for what was sent only if the other answers it.
        is_usual = arrows and usual[arrows[0]] == "tx" and "rx" in usual.values()
        if arrows and (is_socat or not is_usual):
            firsts = {kind.first.marker: kind for kind in reversed(arrows)}
            shown = (
                f"{quote(marker)} begins with {show_bytes(_any_meaning(kind.sample), 16)}"
                for marker, kind in sorted(firsts.items(), key=lambda item: item[1].index)
            )
            raise Error(
                f"its arrows could point either way: {', and '.join(shown)}; "
                "name the marker of what the program received with --rx, or rx= in Python"
            )
        return usual
    named = [kind for kind in kinds if kind.first.marker.lower() == rx.lower()]
    marker = log_line.parse(f"{rx} 00 00")
    if named or (marker and marker.marker == rx):  # a log of one direction may lack it
        is_swapped = (usual[named[0]] if named else marker and marker.direction) == "tx"
        return {kind: _OPPOSITE[way] if is_swapped else way for kind, way in usual.items()}
    if not any(rx in kind.first.head for kind in kinds):
        raise unknown("marker", rx, dict.fromkeys(kind.first.marker for kind in kinds))
    return {kind: "rx" if rx in kind.first.head else "tx" for kind in kinds}


def _any_meaning(record: _Record) -> bytes:
    return next(iter(record.meanings.values()), b"")


def _refuse_rivals(directions: dict[_Kind, str], repeats: set[frozenset[_Kind]]) -> None:
    """A log may tell of two ports, or of the same bytes at two layers of a program."""
    firsts: dict[str, _Kind] = {}
    ports = {kind.port: kind for kind in reversed(directions) if kind.port}
    rivals = [list(ports.values())[:2]] if len(ports) > 1 else []
    for kind, direction in directions.items():
        first = firsts.setdefault(direction, kind)
        if first.first.marker.lower() != kind.first.marker.lower():
            rivals.append([first, kind])
    for one, other in repeats:
        if directions.get(one, "one") == directions.get(other, "other"):
            rivals.append([one, other])
    if rivals:
        one, other = sorted(rivals[0], key=lambda kind: kind.index)
        raise Error(
            f"{one} and {other} may be different ports, or the same bytes twice; choose lines with "
            "--only PATTERN, or only= in Python. A pattern that matches both takes both"
        )


def _spelling(kind: _Kind, kinds: list[_Kind], given: str | None) -> str:
    if given and (kind.readable[given] or len(kind.proofs) != 1):
        return given
    alike = [other for other in kinds if other.is_quoted == kind.is_quoted]
    proofs = kind.proofs or {proof for other in alike for proof in other.proofs}
    if kind.is_quoted and any("text" in other.proofs for other in alike):
        return "text"
    if len(proofs) == 1 and 2 * kind.readable[spelling := min(proofs)] > kind.lines:
        return spelling
    choices = [spelling for spelling in SPELLINGS if kind.readable[spelling]]
    doubt = f"could be {' or '.join(choices)}" if choices[1:] else "may not show all the bytes"
    choices += ["text+lf, if the log has stripped the line ends"] * (choices == ["text"])
    raise Error(
        f"the data of {kind} {doubt}; "
        f"give --data {' or --data '.join(choices or ['hex'])} (data= in Python)"
    )


def _entries(
    records: Iterable[_Record], chosen: dict[int, tuple[str, str]], line_ends: dict[str, bytes]
) -> Iterator[Entry]:
    for record in records:
        if record.kind not in chosen:
            continue
        direction, spelling = chosen[record.kind]
        data = record.meanings.get(spelling)
        is_mistyped = data is None and log_line.MISTYPED.match(
            _any_meaning(record).decode("latin-1")
        )
        is_short = len(data or b"") < (record.stated_size or 0)
        if record.is_cut_short or is_mistyped or is_short:
            raise Error(
                f"the data in line {record.number} is cut short or mistyped; "
                "mend it, or leave it out with --only"
            )
        if data:
            data += line_ends.get(direction, b"")
            yield Entry(record.time, direction, data, record.lines, record.is_coarse)
