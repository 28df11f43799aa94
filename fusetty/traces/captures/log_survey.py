"""A first pass over a debug log, which sorts its lines into kinds by their words.

One line seldom shows how its bytes are spelled, or that it is about the port at all. So each kind
is judged as a whole.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.text import quote
from fusetty.traces.captures import log_line, lookalikes
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.timestamps import LogClock
from fusetty.traces.spool import Spool

Parser = Callable[[str], list[LogLine]]

NO_KIND = -1
AFTER_DATA = -2  # in place of a kind: it may be data, if the line above it was
_MOST_KINDS = 5000
_LONGEST_RUN = 512  # bytes that are kept of each kind, to compare two
_PORT = re.compile(r"\btty[A-Z]+\d+|\bCOM\d+|\brfcomm\d+")
_VARYING = re.compile(r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)\b|[0-9a-fA-F]*[0-9][0-9a-fA-F]*|\s")
_LEVEL = re.compile(
    r"(?i)\b(?:trace|verbose|debug|dbg|info?|notice|warn(?:ing)?|wrn|err(?:or)?|(?-i:[VDIWE]))\b"
)
_PROSE = re.compile(rb"[ -~]*")
_LAST_NUMBERS = re.compile(r"(?<!\S)(?:(?:0x)?[0-9a-fA-F]+[ ,]{0,2}){1,64}+[\])}]?$")
_SILENCE = re.compile(
    r"(?i)time(?:d[ -]?out|out\b(?![=:] ?\d| \w+:))|no(?:t| valid)? (?:respon|answer|reply)|: b?''"
)
_REPEATED = re.compile(r"message repeated|repeated \d+ times|Repeating\.\.\.\.")


class Record(NamedTuple):
    """A line of data with the rows that continue it, or with NO_KIND, what may be one."""

    number: int  # of its first line
    line: str
    meanings: dict[str, bytes]
    kind: int = NO_KIND
    start: int = 0  # where the data begins in the line
    lines: int = 1
    time: float = 0
    is_coarse: bool = False
    stated_size: int | None = None
    is_cut_short: bool = False
    is_plainly_data: bool = False  # and not a remark, such as "Reading 'meter.yaml'"


@dataclass(eq=False)
class Kind:
    """Lines that are alike but for their numbers and their data."""

    index: int
    first: LogLine
    sample: Record
    port: str
    is_quoted: bool
    proofs: set[str] = field(default_factory=set)
    readable: Counter[str] = field(default_factory=Counter)  # lines, by spelling
    lines: int = 0
    size: int = 0  # bytes
    is_plainly_data: bool = False
    is_padded: bool = False  # as base64 is

    def origin(self) -> str:
        """What says which part of a program wrote it, whatever the level of the message."""
        return _VARYING.sub("", _LEVEL.sub("", self.first.head))

    def __str__(self) -> str:
        label = " ".join(filter(None, (self.port, self.first.marker + self.first.words.rstrip())))
        return f"{quote(label)} (line {self.sample.number})"


class Survey:
    """`lines` are clean, and numbered. Those that `only` does not match are left out."""

    def __init__(
        self, lines: Iterable[tuple[int, str]], parse: Parser, only: re.Pattern[str]
    ) -> None:
        self._parse, self._only, self._clock = parse, only, LogClock()
        self._kinds: dict[tuple[str, str, bool], Kind] = {}
        self._run: dict[Kind, bytes] = {}  # since the direction last changed
        self.repeats: list[tuple[Kind, Kind]] = []  # pairs that may have shown the same bytes
        self.tells_of_silence = False
        self._records = Spool(map(tuple, self._read(lines)))
        self._end_run()
        self.kinds = list(self._kinds.values())

    def __iter__(self) -> Iterator[Record]:
        return map(Record._make, self._records)

    def _read(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        held: list[LogLine] = []  # from the last line, which rows may yet continue
        first, rows, taken = Record(0, "", {}), list[bytes](), 0
        for number, line in lines:
            if held and (row := held[-1].continuation(line, taken)):
                rows.append(row)
                taken += len(row)
                continue
            yield from self._records_of(held, first, rows)
            before = held[-1] if held and number == first.number + 1 + len(rows) else None
            self.tells_of_silence = self.tells_of_silence or bool(_SILENCE.search(line))
            is_wanted = self._only.search(line)
            held, rows, taken = self._parse(line) if is_wanted else [], [], 0
            was_timed = self._clock.was_read
            if held or " +" in line:  # some loggers give the time since their last line
                self._clock.read(held[0].stamp or held[0].head if held else line[:40])
            first = Record(number, line, {}, time=self._clock.now, is_coarse=self._clock.is_coarse)
            if is_wanted and not any(each.reading for each in held):
                yield from _lookalike(first, before, was_timed)
        yield from self._records_of(held, first, rows)

    def _records_of(
        self, parsed: list[LogLine], first: Record, rows: list[bytes]
    ) -> Iterator[Record]:
        for each in parsed:
            reading, own_rows = each.reading, rows if each is parsed[-1] else []
            meanings = dict(reading.meanings) if reading else {}
            proves = reading.proves if reading else None
            if own_rows:
                meanings, proves = {"hex": meanings.get("hex", b"") + b"".join(own_rows)}, "hex"
            elif log_line.SOCAT.match(each.head):
                raise Error("socat has not shown the bytes in hex; run it with -x")
            if not any(meanings.values()):
                continue
            is_prose = proves == "text" and _PROSE.fullmatch(meanings["text"])
            record = first._replace(
                meanings=meanings,
                start=len(each.head),
                lines=len(own_rows) + (each is parsed[0]),
                stated_size=each.stated_size(),
                is_cut_short=each.is_cut_short(),
                is_plainly_data=bool(proves and not is_prose),
            )
            yield self._sort(record, each, proves)
            if len(parsed) == 1 and (start := each.other_data()) is not None:
                meanings = lookalikes.meanings_at(first.line, start)
                yield first._replace(meanings=meanings, start=start)

    def _sort(self, record: Record, parsed: LogLine, proves: str | None) -> Record:
        port, reading = _PORT.search(parsed.head), parsed.reading
        is_quoted = bool(reading and reading.is_quoted)
        key = parsed.kind or _VARYING.sub("", parsed.head), port[0] if port else "", is_quoted
        if key not in self._kinds:
            if len(self._kinds) >= _MOST_KINDS:
                raise Error(f"it has over {_MOST_KINDS} kinds of line; choose some with --only")
            self._kinds[key] = Kind(len(self._kinds), parsed, record, key[1], is_quoted)
        kind = self._kinds[key]
        kind.lines += 1
        kind.readable.update(record.meanings.keys())
        kind.is_plainly_data |= record.is_plainly_data
        kind.is_padded |= record.meanings.get("text", b"").endswith(b"=")
        if proves:
            kind.proofs.add(proves)
        if data := record.meanings.get(proves or "hex"):
            kind.size += len(data)
            self._add_to_run(kind, data)
        return record._replace(kind=kind.index)

    def _add_to_run(self, kind: Kind, data: bytes) -> None:
        if self._run and next(iter(self._run)).first.direction != kind.first.direction:
            self._end_run()
        if kind in self._run or len(self._run) < 8:
            self._run[kind] = (self._run.get(kind, b"") + data)[:_LONGEST_RUN]

    def _end_run(self) -> None:
        for pair in itertools.combinations(self._run, 2):
            if len(self.repeats) < 100 and pair not in self.repeats:
                self.repeats += [pair] * lookalikes.may_be_same(*map(self._run.__getitem__, pair))
        self._run = {}


def _lookalike(record: Record, before: LogLine | None, was_timed: bool) -> Iterator[Record]:
    """`before` is the line just above, if that one has a marker."""
    line = record.line
    if (start := lookalikes.find(line)) is not None:
        yield record._replace(meanings=lookalikes.meanings_at(line, start), start=start)
    elif before and before.reading and _continues(line, before, was_timed):
        yield record._replace(kind=AFTER_DATA)


def _continues(line: str, before: LogLine, was_timed: bool) -> bool:
    """Whether it may be the rest of the line above, or may stand for more lines like that one."""
    assert before.reading
    if _REPEATED.search(line):
        return True
    if before.reading.numbers:
        last = _LAST_NUMBERS.search(line, max(0, len(line) - 400))
        prefix = _VARYING.sub("", line[: last.start()]) if last else None
        is_bytes = bool(last and re.search("[0-9a-fA-F]{2}", last[0]) and not before.stated_size())
        return is_bytes and _VARYING.sub("", before.head).startswith(prefix or "")
    has_line_break = was_timed and not LogClock().read(line[:60]) and not line.startswith("```")
    return has_line_break and not (before.reading.is_quoted or before.reading.proves)
