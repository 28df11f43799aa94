"""One line of a debug log: a prefix, a marker of the direction, a few words, and data."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fusetty.traces.captures import lookalikes, spellings
from fusetty.traces.captures.spellings import Reading

_LONGEST_HEAD = 400  # characters before a marker
_MOST_WORDS = 24  # between a marker and its data

_SENDS = "send|sends|sending|sent|snd|write|writes|writing|written|wrote|transmit(?:ted|ting)?|xmit"
_RECEIVES = "receiv(?:e|es|ed|ing)|recieved?|recv|recvd|rcvd?|read|reads|reading"
_TX, _RX = "txd?|tx_?(?:data|buf)", "rxd?|rx_?(?:data|buf)"
_ALONE, _IN_A_NAME = (r"(?<![\w./-])", r"(?![\w.])"), (r"(?<![a-z])", r"(?![a-z])")
_APART = r"(?<![^\s\])|:])", r"(?![<>=-])"
# The surest kind of marker first: what is before it, its words for tx and for rx, what is after.
_MARKERS = [
    re.compile(f"{before}(?:(?P<tx>{tx})|(?P<rx>{rx})){after}", re.IGNORECASE)
    for (before, after), tx, rx in (
        (_ALONE, _TX, _RX),
        (_ALONE, _SENDS, _RECEIVES),
        ((r"(?<![<>=-])", _APART[1]), ">>+|[-=]+>+|[\u2192\xbb]", "<<+|<+[-=]+|[\u2190\xab]"),
        (_IN_A_NAME, f"{_TX}|{_SENDS}", f"{_RX}|{_RECEIVES}"),
        (_ALONE, "out|outgoing|request|req|command|cmd", "incoming|response|resp|reply|answer|got"),
        (_ALONE, "(?-i:W)(?=:)", r"(?-i:IN)|in(?=:)|(?-i:R)(?=:)"),
        (_APART, ">", r"<(?![a-z]{3})"),
    )
]
_DOUBTFUL = len(_MARKERS) - 1  # a lone > also quotes a line in a bug report
_WORD = re.compile(
    r"""\([^()]{0,80}\)|\[[^][]{0,80}\]|'[^']{0,80}'"""
    r"""|(?!data|hex|raw)(?:len\w*|size|count|\w+(?! ?= ?\d\d[ ,]+\w\w\b)) ?= ?\d+\b"""
    r"""|[\w/.+-]+|[<>=-]+|\S"""
)
_FILLER = re.compile(
    r"(?i:bytes?|char(?:acter)?s?|data|raw|hex|frame|packet|message|msg|buf|buffer|serial|uart|port|device"
    r"|to|from|on|of|len|length|size|instrument|/dev/\S+|com\d+|tty\w+)|\W.*|\w+ ?= ?\d+|\d+B?"
)
_NOT_DATA = re.compile(r"(?: ?[\])])? ?(?::|=|(?i:bytes?|chars?|[mu]?s|B)\b)")  # after a lone item
_AFTER_LONE_NUMBER = re.compile(r"[\])}>]?(?:\s*$|\s{2}|\s*[(|]|\s\[)")
_RUNS_ON = re.compile(
    r"\s?(?:\\|<[A-Z]{2,3}>)|\w|\.(?!\.\.|$)"
)  # so those numbers were part of a text
_COUNT_AND_DATA = re.compile(r"([2-9]) 0\w\b")
_NAME_AND_NUMBER = re.compile(r"[a-fA-F]{1,2} \d")  # as in "read request fc 4"
_LABEL = re.compile(r"(?i)\b(?:recv|send|[rt]x): $")
_TEXT_START = re.compile(r"[$!+*#]|[0-9A-Fa-f ]*(?:\\|<[A-Z]{2,3}>)")
_OPENING_QUOTE = re.compile(r"""\sb?['"]""")
MISTYPED = re.compile(r"(?:(?:0x)?(?=\w?\d|[A-F]{2})\w\w[ ,]+){2}(?:0x)?[0-9A-Fa-f]{2}\b")
_CUT_SHORT = re.compile(
    r"\s?\0"  # a NUL where a number should be
    r"|[\s,]*(?:\.\.\.|\u2026)(?:$|\s*[\])>(]|\s+\d+ more)"  # an ellipsis
    r"|[ ,]\w{1,4}(?:[ ,]+(?:0x)?[0-9a-fA-F]{2}\b)+"  # more bytes, after one that is mistyped
)
_STATED = re.compile(
    r"(?i)(?<!ing )(?<!ed )\b(\d+) (?:bytes?|characters)\b|\b(?:len|length|size) ?[=:] ?(\d+)"
)
_NOTE = re.compile(r"(?i)\W*(?:time[d -]*out|none|nothing|null|empty|no\s|\d+ bytes?)|\W*$")
_MODBUS = re.compile(r"(?:\[[0-9A-F]{2}\])+$|(?:<[0-9A-F]{2}>)+$")  # libmodbus has no other marker
_NUMBERED_ROW = re.compile(r"(?<!\S)[0-9a-fA-F]{3,7}0:? +((?:[0-9a-fA-F]{2}(?: {1,2}|$)){1,16})")
SOCAT = re.compile(r"[<>] \d{4}/\d\d/\d\d [\d:.]+ +length=\d+ from=\d+")
_PADDED_MICROSECONDS = re.compile(r"(?<=\.)000(?=\d{6} )")  # as socat 1.7.4 prints them
_DATA_IN_HEAD = re.compile(r"""[:>] ?(?:b?['"]|(?:0x)?[0-9A-Fa-f]{2}\b(?![:.]))""")
_SPY_CONTROL = re.compile(r"[\d.]+ (?:Q-[RT]X |RX +<empty>)")
_SENTENCE_START = re.compile(r"(?<![^\s\]):,;>|\d])[$!][A-Z][A-Z0-9]{2,9},")


class LogLine(NamedTuple):
    """`direction` is by the marker's usual meaning."""

    head: str  # all before the data
    marker: str
    words: str  # between the marker and the data
    direction: str
    is_direct: bool  # the words say nothing that would make it another kind of line
    reading: Reading | None  # None if any data is on the lines that follow
    rest: str = ""
    # A user's pattern gives these two, which are otherwise taken from the head.
    stamp: str = ""
    kind: str = ""

    def is_arrow(self) -> bool:
        """Programs disagree about which way an arrow points."""
        return (
            any(point in self.marker for point in "<>\u2190\u2192\xab\xbb")
            and self.marker != "<..>"
        )

    def is_labelled(self) -> bool:
        """Whether the marker stands as a label before the data, and not in a sentence."""
        return self.is_direct and (_is_terse(self.marker) or self.words.rstrip().endswith(":"))

    def is_variable(self) -> bool:
        """Whether it gives the value of something, as "read_frame(): crc = 0x807E" does."""
        is_lone = bool(self.reading and self.reading.numbers == 1)
        return is_lone and not self.is_direct and self.words.rstrip().endswith("=")

    def is_cut_short(self) -> bool:
        """Whether the data breaks off, in an ellipsis or at a mistyped number."""
        if self.reading and self.reading.is_halved and not self.rest:
            return True
        return bool(_CUT_SHORT.match(self.rest)) and not self._ends_in_column()

    def other_data(self) -> int | None:
        """Where more data may begin, before or after the data that was read."""
        earlier = None if self.kind else _DATA_IN_HEAD.search(self.head) and parse(self.head)
        if (
            earlier
            and earlier.reading
            and earlier.is_direct
            and earlier.direction != self.direction
        ):
            return len(earlier.head)
        start = lookalikes.find(self.rest) if self.rest and not self._ends_in_column() else None
        return start if start is None or not self.reading else self.reading.end + start

    def continuation(self, line: str, taken: int) -> bytes | None:
        """The bytes of a row of hex that continues this line, after `taken` bytes of others."""
        shown = len(self.reading.meanings.get("hex", b"")) if self.reading else 0
        stated = self.stated_size()
        if self.reading and (not self.reading.numbers or shown < 2 or shown + taken == stated):
            return None
        if not self.reading and (stated or 0) > taken and (row := _NUMBERED_ROW.search(line[:400])):
            return bytes.fromhex(row[1])[: (stated or 0) - taken]  # whatever stands around it
        return _row(line, taken)

    def _ends_in_column(self) -> bool:
        """Whether all that follows the data is a dump's column of text."""
        shown = self.reading.meanings.get("hex", b"") if self.reading else b""
        column = re.sub(r"[^ -~]", ".", shown.decode("latin-1"))
        return self.rest.strip(" |") == column.strip(" |")

    def stated_size(self) -> int | None:
        """How many bytes the line says that it has."""
        match = _STATED.search(self.words + (self.rest if self.rest.startswith(" (") else ""))
        return int(match[1] or match[2]) if match else None


def parse(line: str, is_text: bool = False) -> LogLine | None:
    """None if it is not a line of data. If `is_text`, all after the first label is the data."""
    if SOCAT.match(line):
        line, direction = _PADDED_MICROSECONDS.sub("", line), "tx" if line[0] == ">" else "rx"
        return LogLine(line, line[0], line[1:], direction, True, None)
    if _SPY_CONTROL.match(line):
        return None
    if is_text:
        each = (_after(marker, line, rank, is_text) for marker, rank in _markers(line))
        if labelled := [one for one in each if one and one.reading and one.is_labelled()]:
            return min(labelled, key=lambda one: len(one.head))
    if _MODBUS.match(line):
        direction, brackets = ("tx", "[..]") if line[0] == "[" else ("rx", "<..>")
        return LogLine(brackets, brackets, "", direction, True, spellings.read_numbers(line, 0))
    weak = None
    for marker, rank in _markers(line):
        parsed = _after(marker, line, rank)
        if parsed and parsed.reading and (parsed.reading.proves or parsed.reading.numbers):
            return parsed
        weak = weak or parsed
    if (match := _SENTENCE_START.search(line, 0, _LONGEST_HEAD)) and not weak:
        reading = spellings.read_unquoted(line, match.start())
        return LogLine(line[: match.start()], "NMEA", "", "rx", True, reading)
    return weak


def direction_of(marker: str) -> str | None:
    """The usual meaning of a marker that stands alone."""
    return next((match.lastgroup for match, _ in _markers(f" {marker}:")), None)


def _markers(line: str) -> Iterator[tuple[re.Match[str], int]]:
    """The likeliest first. What is in a string of data is no marker."""
    string = re.search(r"""\bb['"]|[:>=] *['"]|[$!][A-Z]{5},""", line[:_LONGEST_HEAD])
    end = string.start() + 1 if string else _LONGEST_HEAD
    for rank, pattern in enumerate(_MARKERS):
        # A logger's name comes before the marker, and "Sending read request" begins with it.
        firsts: list[re.Match[str]] = []
        for match in pattern.finditer(line, 0, end):
            if not firsts or not re.fullmatch(
                r"[a-zA-Z ]+", line[firsts[-1].end() : match.start()]
            ):
                firsts.append(match)
        yield from ((match, rank) for match in reversed(firsts))


def _after(marker: re.Match[str], line: str, rank: int, is_text: bool = False) -> LogLine | None:
    """Pass over words until data begins. Failing that, what follows the marker may be text."""

    def parsed(reading: Reading | None) -> LogLine:
        rest = line[reading.end :] if reading else ""
        words, is_sure = line[marker.end() : at], is_direct and rank != _DOUBTFUL
        return LogLine(line[:at], marker[0], words, str(marker.lastgroup), is_sure, reading, rest)

    is_key = line.startswith(('":', "':"), marker.end())  # as in {"tx": "01 0a"}
    at, is_direct, text = marker.end() + is_key, True, None
    for _ in range(_MOST_WORDS):
        if not (word := _WORD.search(line, at)):
            return text or parsed(None)
        at, before = word.start(), line[: word.start()].rstrip()[-1]
        is_announced = before in ":=]" or (is_direct and _is_terse(marker[0]))
        if is_text and is_direct and before == ":":
            return parsed(_string_at(line, at) or spellings.read_unquoted(line, at))
        reading = _string_at(line, at) or _numbers_at(line, at, is_announced or is_direct)
        if reading and (not text or is_announced or reading.numbers > 1 or line[at] == "b"):
            return parsed(reading)
        is_filler = bool(_FILLER.fullmatch(word[0])) and not _TEXT_START.match(line, at)
        if is_direct and not text and (before == ":" or not is_filler):
            unquoted = spellings.read_unquoted(line, at)
            if (unquoted.proves and not _OPENING_QUOTE.search(line, at)) or MISTYPED.match(
                line, at
            ):
                return parsed(unquoted)
            if is_announced and not _NOTE.match(line, at):
                text = parsed(unquoted)
        at, is_direct = word.end(), is_direct and is_filler
    return text


def _is_terse(marker: str) -> bool:
    return marker.lower() in ("tx", "rx") or not marker.isalpha()


def _string_at(line: str, at: int) -> Reading | None:
    string = spellings.read_quoted(line, at)
    return None if string and _NOT_DATA.match(line, string.end) else string


def _numbers_at(line: str, at: int, is_expected: bool) -> Reading | None:
    """A lone number is more often a count or an address than data."""
    found = spellings.read_numbers(line, at)
    if not (found and found.meanings) or _RUNS_ON.match(line, found.end):
        return None
    if not is_expected and _NAME_AND_NUMBER.fullmatch(line, at, found.end):
        return None
    if count := _COUNT_AND_DATA.match(line, at):
        if int(count[1]) == found.numbers - 1:
            return None
    elif found.numbers == 1:
        is_long = found.proves and found.end - at >= 6 and line[at] != "("
        is_count = line[at] in "[(" and line[found.end :].strip("])} ")
        is_alone = _AFTER_LONE_NUMBER.match(line, found.end) and not is_count
        is_marked = "0x" in line[at : found.end]
        is_labelled = is_expected and is_marked and _LABEL.search(line, max(0, at - 8), at)
        is_data = is_long or is_labelled or (is_alone and (is_expected or is_marked))
        if not is_data or _NOT_DATA.match(line, found.end):
            return None
    return found._replace(meanings=found.meanings | spellings.read_unquoted(line, at).meanings)


def _row(line: str, taken: int) -> bytes | None:
    at = len(line) - len(line.lstrip(" \t|"))
    row = spellings.read_numbers(line, at) if line[at : at + 1].isalnum() else None
    if row and re.match(r"\s*$|\s{2}|\s*\|", line[row.end :]):
        is_row = at or taken or row.numbers > 1 or line[row.end :].strip()
        is_halved = re.fullmatch(r"\w(?:\w\w)*", line[at : row.end]) and line[at : at + 2] != "0x"
        return row.meanings.get("hex") if is_row and not (is_halved or row.is_halved) else None
    return None
