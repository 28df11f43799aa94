"""A program's own log of what it sent and received; also socat's, and pyserial's spy://."""

import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial

from fusetty.errors import Error
from fusetty.model.text import quote, show_bytes, unknown
from fusetty.traces.captures import log_line, lookalikes
from fusetty.traces.captures.log_events import LogEntry, LogEvents, Unread
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.log_survey import AFTER_DATA, NO_KIND, Kind, Record, Survey
from fusetty.traces.captures.pattern import LinePattern
from fusetty.traces.captures.spellings import SPELLINGS, parse_choice
from fusetty.traces.captures.suggestion import suggest

_OPPOSITE = {"rx": "tx", "tx": "rx"}
_LONGEST_RUN = 1 << 16  # bytes in which a skipped line's data is looked for
_GARBLED = re.compile(r"\ufffd|(?<!\\)\\x[0-9a-fA-F]?$")  # a lost byte, or half an escape
_MOST_SAMPLES = 50
_MOST_WAITING = 1000  # skipped lines that wait for the data after them


def recognises(line: str) -> bool:
    """Whether this one line has a direction and data."""
    parsed = log_line.parse(line)
    if not (parsed and (reading := parsed.reading)):
        return bool(parsed and parsed.is_direct and parsed.words.strip())
    is_marked = parsed.is_direct and parsed.marker not in ("->", "=>")  # prose has those too
    return bool(reading.proves or reading.numbers > 1 or is_marked)


def is_request(line: str) -> bool:
    """Whether this one line plainly shows something that a program sent."""
    parsed = log_line.parse(line) if line.isprintable() else None
    is_sent = parsed and parsed.direction == "tx" and parsed.is_labelled()
    return bool(parsed and is_sent and parsed.reading and parsed.reading.proves)


def read(
    lines: Iterable[str], rx: str | None, only: str | None, data: str | None, pattern: str | None
) -> tuple[LogEvents, str]:
    """The log, and a --pattern for the lines that it doubts. docs/captures.md has the options."""
    reader = _Reader(rx, only, data, pattern)
    try:
        log = LogEvents(lines, reader.entries)
    except Error as error:
        if pattern is not None or not reader.samples():
            raise
        raise Error(
            f"{error}. Or describe its lines, as with {suggest(reader.samples())}"
        ) from None
    log.doubt = str(reader.unread)
    if log.lacks_replies and log.skipped and not (log.doubt or only or reader.had_silence()):
        log.doubt = "it has requests but no replies, unless they are in the skipped lines"
    return log, suggest(reader.samples()) if log.doubt and pattern is None else ""


def suggestion_for(lines: Iterable[str]) -> str:
    """A --pattern for a file in which no line has a marker that we know."""
    survey = Survey(enumerate(lines, 1), lambda line: [], re.compile(""))
    return suggest([("", record) for record in itertools.islice(survey, _MOST_SAMPLES)])


class _Reader:
    def __init__(
        self, rx: str | None, only: str | None, data: str | None, pattern: str | None
    ) -> None:
        self._rx, self._only = rx, only
        self._spelling: str | None = None
        self._line_ends: dict[str, bytes] = {}
        if data is not None:
            self._spelling, self._line_ends = parse_choice(data)
        try:
            self._wanted = re.compile(only or "")
        except (re.error, RecursionError, OverflowError) as error:
            problem = f"{quote(only)} is not a regular expression: {error}; correct --only"
            raise Error(problem) from None
        self._pattern = None if pattern is None else LinePattern(pattern, rx, self._spelling)
        self._chosen: list[Kind] = []
        self._doubted: list[tuple[str, Record]] = []  # the first few, each with its direction
        self.unread = Unread()

    def entries(self, lines: Iterable[tuple[int, str]]) -> Iterator[LogEntry]:
        """Raises Error where the directions or the bytes could be more than one thing."""
        pattern = self._pattern
        parse = pattern.parse if pattern else partial(_parse, self._spelling == "text")
        survey = self._survey = Survey(lines, parse, self._wanted)
        kinds = self._chosen = survey.kinds if pattern else _likeliest(survey.kinds)
        if not kinds and (pattern or self._only):
            raise Error(f"no line of data matches {'--pattern' if pattern else '--only'}")
        directions = (pattern and pattern.directions(kinds)) or _directions(kinds, self._rx)
        if not (pattern or self._only):
            _refuse_rivals(directions, survey.repeats)
        spelled = {kind: _spelling(kind, kinds, self._spelling) for kind in kinds}
        return self._entries({kind.index: (directions[kind], spelled[kind]) for kind in kinds})

    def had_silence(self) -> bool:
        """Whether a line says that the device did not answer."""
        return self._survey.tells_of_silence

    def samples(self) -> list[tuple[str, Record]]:
        """Lines that show what a pattern should match. Of two layers, the wire has more bytes."""
        repeats = self._survey.repeats if self._chosen else []
        inner = {min(pair, key=lambda kind: kind.size) for pair in repeats}
        kinds = [
            kind for kind in self._chosen if kind not in inner and ".." not in kind.first.marker
        ]
        samples = [(kind.first.direction, _from_label(kind, kind.sample)) for kind in kinds]
        if kinds and not any(
            kind.first.is_direct for kind in kinds if kind.first.direction == "rx"
        ):
            unmarked = (record for record in self._survey if record.kind == NO_KIND)
            if others := [("rx", record) for record in itertools.islice(unmarked, 1)]:
                samples = [sample for sample in samples if sample[0] == "tx"] + others
        return samples + self._doubted

    def _entries(self, ways: dict[int, tuple[str, str]]) -> Iterator[LogEntry]:
        """A skipped line does no harm if its bytes are in the data just before or after it."""
        direction, run, used_until = "", b"", 0
        waiting: list[tuple[Record, bool]] = []  # each with whether it came before this run
        markers = {kind.first.marker for kind in self._chosen}

        def is_in_run(record: Record) -> bool:
            own = self._survey.kinds[record.kind].first.direction if record.kind >= 0 else usual
            shown = [data for data in record.meanings.values() if data[1:] or record.kind >= 0]
            shown += filter(run.endswith, record.meanings.values())  # one byte may match by chance
            return own == usual and lookalikes.is_within(shown, run)

        def settle(keep: bool) -> None:
            left = [(record, is_old) for record, is_old in waiting if not is_in_run(record)]
            waiting[:] = [(record, True) for record, is_old in left if keep and not is_old]
            for record, is_old in left:
                if is_old or not keep:
                    self._doubt(record)

        usual = ""
        for record in self._survey:
            way, spelling = ways.get(record.kind, ("", ""))
            if data := way and _data_of(record, spelling):
                if way != direction or len(run) > _LONGEST_RUN:
                    waiting[:] = [
                        (each, is_old or each.number < used_until) for each, is_old in waiting
                    ]
                    settle(keep=True)
                    direction, run = way, b""
                usual = self._survey.kinds[record.kind].first.direction
                run, used_until = run + data, record.number + record.lines
                data += self._line_ends.get(way, b"")
                yield LogEntry(record.time, way, data, record.lines, record.is_coarse)
            elif way or self._looks_like_data(record, markers, used_until):
                waiting.append((record, False))
                if len(waiting) > _MOST_WAITING:
                    settle(keep=False)
        settle(keep=False)

    def _doubt(self, record: Record) -> None:
        self.unread.add(record.number, record.line)
        if len(self._doubted) < _MOST_SAMPLES:
            direction = self._survey.kinds[record.kind].first.direction if record.kind >= 0 else ""
            self._doubted.append((direction, record))

    def _looks_like_data(self, record: Record, markers: set[str], used_until: int) -> bool:
        if record.kind in (NO_KIND, AFTER_DATA):
            return record.kind == NO_KIND or record.number == used_until
        kind = self._survey.kinds[record.kind]
        is_number = kind.first.is_direct and bool(record.meanings.keys() & {"hex", "decimal"})
        is_text = kind.first.is_labelled() and (kind.is_quoted or kind.first.marker in markers)
        has_more = lookalikes.find(record.line[record.start :]) is not None
        return record.is_plainly_data or is_number or is_text or has_more


def _from_label(kind: Kind, record: Record) -> Record:
    """If words stand between a label and what we took for data, they may be the data."""
    first = kind.first
    if first.is_direct or not first.words.startswith(": "):
        return record
    return record._replace(start=record.start - len(first.words) + 2)


def _parse(is_text: bool, line: str) -> list[LogLine]:
    parsed = log_line.parse(line, is_text)
    return [parsed] if parsed else []


def _likeliest(kinds: list[Kind]) -> list[Kind]:
    """For each direction, the kinds that are most plainly the port's data."""
    kinds = [kind for kind in kinds if not kind.first.is_variable()]
    if any(kind.is_plainly_data for kind in kinds):
        kinds = [kind for kind in kinds if kind.is_plainly_data or kind.first.is_labelled()]
    chosen = set()
    for direction in ("tx", "rx"):
        rivals = [kind for kind in kinds if kind.first.direction == direction]
        merits = {kind: (kind.is_plainly_data, kind.first.is_direct) for kind in rivals}
        most = max(merits.values(), default=None)
        best = [kind for kind in rivals if merits[kind] == most]
        markers, origins = {kind.first.marker for kind in best}, {kind.origin() for kind in best}
        proofs = {proof for kind in best for proof in kind.proofs}
        for kind in rivals:
            is_alike = kind.origin() in origins and any(map(kind.readable.get, proofs))
            if kind in best or is_alike or (kind.first.marker in markers and kind.is_plainly_data):
                chosen.add(kind)
    return [kind for kind in kinds if kind in chosen]


def _directions(kinds: list[Kind], rx: str | None) -> dict[Kind, str]:
    usual = {kind: kind.first.direction for kind in kinds}
    if rx is None:
        arrows = [kind for kind in kinds if kind.first.is_arrow()]
        # An arrow to the right is taken for what was sent only if the other answers it.
        is_usual = arrows and usual[arrows[0]] == "tx" and "rx" in usual.values()
        if arrows and (log_line.SOCAT.match(arrows[0].first.head) or not is_usual):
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


def _any_meaning(record: Record) -> bytes:
    return next(iter(record.meanings.values()), b"")


def _refuse_rivals(directions: dict[Kind, str], repeats: list[tuple[Kind, Kind]]) -> None:
    """A log may tell of two ports, or of the same bytes at two layers of a program."""
    firsts: dict[str, Kind] = {}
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


def _spelling(kind: Kind, kinds: list[Kind], given: str | None) -> str:
    if given and (kind.readable[given] or len(kind.proofs) != 1):
        return given
    alike = [other for other in kinds if other.is_quoted == kind.is_quoted]
    proofs = kind.proofs or {proof for other in alike for proof in other.proofs}
    quoted = [other for other in alike if other.is_quoted]
    may_be_base64 = all(other.readable["base64"] == other.lines for other in alike) and any(
        other.is_padded for other in alike
    )
    if may_be_base64:
        proofs = set()
    elif any("text" in other.proofs for other in quoted):
        return "text"
    if len(proofs) == 1 and 2 * kind.readable[spelling := min(proofs)] > kind.lines:
        return spelling
    choices = [spelling for spelling in SPELLINGS if kind.readable[spelling]]
    choices = [spelling for spelling in choices if may_be_base64 or spelling != "base64"]
    doubt = f"could be {' or '.join(choices)}" if choices[1:] else "may not show all the bytes"
    choices += ["text+lf, if the log has stripped the line ends"] * (choices == ["text"])
    raise Error(
        f"the data of {kind} {doubt}; "
        f"give --data {' or --data '.join(choices or ['hex'])} (data= in Python)"
    )


def _data_of(record: Record, spelling: str) -> bytes | None:
    data = record.meanings.get(spelling)
    is_mistyped = data is None and log_line.MISTYPED.match(_any_meaning(record).decode("latin-1"))
    is_short = len(data or b"") < (record.stated_size or 0)
    is_garbled = spelling == "text" and _GARBLED.search(record.line, record.start)
    if record.is_cut_short or is_mistyped or is_short or is_garbled:
        raise Error(
            f"the data in line {record.number} is cut short or mistyped; "
            "mend it, or leave it out with --only"
        )
    return data
