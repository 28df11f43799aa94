"""One line of a debug log: a prefix, a marker of the direction, a few words, and data."""

import itertools
import re
from typing import NamedTuple

from fusetty.traces.captures import spellings
from fusetty.traces.captures.spellings import NOTHING, Reading

_LONGEST_HEAD = 400  # characters before a marker
_MOST_MARKERS = 4
_MOST_WORDS = 24  # between a marker and its data

_SENDS = "send|sends|sending|sent|snd|write|writes|writing|written|wrote|transmit(?:ted|ting)?|xmit"
_RECEIVES = "receiv(?:e|es|ed|ing)|recieved?|recv|recvd|rcvd?|read|reads|reading"
_TX, _RX = "txd?|tx_?(?:data|buf)", "rxd?|rx_?(?:data|buf)"
_ALONE, _IN_A_NAME = (r"(?<![\w./-])", r"(?![\w.])"), (r"(?<![a-z])", r"(?![a-z])")
# The surest kind of marker first: what is before it, its words for tx and for rx, what is after.
_MARKERS = [
    re.compile(f"{before}(?:(?P<tx>{tx})|(?P<rx>{rx})){after}", re.IGNORECASE)
    for (before, after), tx, rx in (
        (_ALONE, _TX, _RX),
        (_ALONE, _SENDS, _RECEIVES),
        (("(?<![<>=-])", "(?![<>=-])"), ">>+|[-=]+>+|[\u2192\xbb]", "<<+|<+[-=]+|[\u2190\xab]"),
        (_IN_A_NAME, f"{_TX}|{_SENDS}", f"{_RX}|{_RECEIVES}"),
        (_ALONE, "out|outgoing|request|req|command|cmd", "incoming|response|resp|reply|answer|got"),
        (_ALONE, "(?-i:W)(?=:)", r"(?-i:IN)|in(?=:)|(?-i:R)(?=:)"),
        ((r"(?<![^\s\])|:])", "(?![<>=-])"), ">", r"<(?![a-z]{3})"),
    )
]
_TEXT_BEGINS = re.compile(
    r"""\bb['"]|[:>=] *['"]|[$!][A-Z]{5},|(?i:(?<=\brecv|\bsend)|(?<=\b[rt]x)): (?!\w+:)"""
)
_WORD = re.compile(
    r"""\([^()]{0,80}\)|\[[^][]{0,80}\]|'[^']{0,80}'"""
    r"""|(?!data|hex|raw)\w+ ?= ?\d+\b(?![ ,]\d)|[\w/.+-]+|[<>=-]+|\S"""
)
_FILLER = re.compile(
    r"(?i:bytes?|char(?:acter)?s?|data|raw|hex|frame|packet|message|msg|buf|buffer|serial|uart|port"
    r"|device|to|from|on|of|len|length|size|instrument|/dev/\S+|com\d+|tty\w+)"
    r"|[^\w$!+*#\\].*|\w+ ?= ?\d+|\d+B?"
)
_NOT_DATA = re.compile(r"(?: ?[\])])? ?(?::|=|(?i:bytes?|chars?|[mu]?s|B)\b)")  # after a lone item
_AFTER_LONE_NUMBER = re.compile(r"[\])}>]?(?:\s*$|\s{2}|\s*[(|]|\s\[| [a-z_ ]+:)")
_RUNS_ON = re.compile(r"\s?(?:\\|<[A-Z]{2,3}>)|\w|\.(?!\.\.|$)")  # after the start of a text
_NOTE = re.compile(r"(?i)\W*(?:time[d -]*out|none|nothing|null|empty|no\s|\d+ bytes?)|\W*$")
_STATED = re.compile(
    r"(?i)(?<!ing )(?<!ed )\b(\d+) (?:bytes?|characters)\b|\b(?:len|length|size) ?[=:] ?(\d+)"
)
_MODBUS = re.compile(r"(?:\[[0-9A-F]{2}\])+$|(?:<[0-9A-F]{2}>)+$")  # libmodbus has no other marker
SOCAT = re.compile(r"([<>]) \d{4}/\d\d/\d\d [\d:.]+ +(length=\d+) from=\d+")
_PADDED_MICROSECONDS = re.compile(r"(?<=\.)000(?=\d{6} )")  # as socat 1.7.4 prints them
_SENTENCE_START = re.compile(r"(?<![^\s\]):,;>|\d])[$!][A-Z][A-Z0-9]{2,9},")


class LogLine(NamedTuple):
    """`words` stand between the marker and the data."""

    text: str
    start: int  # of the data
    reading: Reading = NOTHING
    marker: str = ""
    words: str = ""
    direction: str = ""  # by the marker's usual meaning
    is_direct: bool = False  # the words say nothing that would make it another kind of line
    stamp: str = ""  # the time, if it is not in the prefix

    @property
    def head(self) -> str:
        """All before the data."""
        return self.text[: self.start]

    def is_labelled(self) -> bool:
        """Whether the marker stands as a label before the data, and not in a sentence."""
        is_terse = self.marker.lower() in ("tx", "rx") or not self.marker.isalpha()
        return self.is_direct and (is_terse or self.words.rstrip().endswith(":"))

    def is_plainly_data(self) -> bool:
        """Whether it is more than a remark, such as "Reading 'meter.yaml'"."""
        proves = self.reading.proves
        is_prose = proves == "text" and re.fullmatch(b"[ -~]*", self.reading.meanings["text"])
        return bool(proves and not is_prose)

    def stated_size(self) -> int:
        """How many bytes the line says that it has, or 0."""
        rest = self.text[self.reading.end :]
        match = _STATED.search(self.words + rest * rest.startswith(" ("))
        return int(match[1] or match[2]) if match else 0


def parse(line: str, is_text: bool = False) -> list[LogLine]:
    """Empty if it has no marker. If `is_text`, all after the label is the data."""
    if match := SOCAT.match(line):
        stamp, way = _PADDED_MICROSECONDS.sub("", line), "tx" if match[1] == ">" else "rx"
        return [LogLine(line, len(line), NOTHING, match[1], match[2], way, True, stamp)]
    if _MODBUS.match(line):
        way, brackets = ("tx", "[..]") if line[0] == "[" else ("rx", "<..>")
        return [LogLine(line, 0, spellings.read_numbers(line, 0), brackets, "", way, True)]
    found = [_after(marker, line, is_text) for marker in _markers(line)[:_MOST_MARKERS]]
    texts = [each for each in found if each.reading and each.is_labelled()]
    plain = [each for each in found if each.reading.proves or each.reading.numbers]
    plain = texts * is_text + [e for e in plain if e.is_direct or not texts or e is found[0]]
    if not plain and (match := _SENTENCE_START.search(line, 0, _LONGEST_HEAD)):
        at = match.start()
        return [LogLine(line, at, spellings.read_unquoted(line, at), "NMEA", "", "rx", True)]
    return (plain + found)[:1]


def direction_of(marker: str) -> str:
    """The usual meaning of a marker that stands alone, or ""."""
    return next((str(each.lastgroup) for each in _markers(f" {marker}:")), "")


def _markers(line: str) -> list[re.Match[str]]:
    """The likeliest first: a logger's name may hold one too, and so may "Sending read request"."""
    text = _TEXT_BEGINS.search(line, 0, _LONGEST_HEAD)
    found: list[re.Match[str]] = []
    for pattern in _MARKERS:
        firsts: list[re.Match[str]] = []
        for match in pattern.finditer(line, 0, text.start() + 1 if text else _LONGEST_HEAD):
            if not (firsts and re.fullmatch("[a-zA-Z ]+", line[firsts[-1].end() : match.start()])):
                firsts.append(match)
        found += reversed(firsts)
    return found


def _after(marker: re.Match[str], line: str, is_text: bool) -> LogLine:
    """Pass over words until data begins. Failing that, what follows the label may be text."""

    def found(at: int, reading: Reading) -> LogLine:
        words = line[marker.end() : at]
        return LogLine(line, at, reading, marker[0], words, str(marker.lastgroup), is_direct)

    is_direct, text = marker[0] not in "<>", None  # a lone > also quotes a line in a bug report
    is_key = line.startswith(('":', "':"), marker.end())  # as in {"tx": "01 0a"}
    for word in itertools.islice(_WORD.finditer(line, marker.end() + is_key), _MOST_WORDS):
        at, before = word.start(), line[: word.start()].rstrip()[-1]
        reading = spellings.read_quoted(line, at) or spellings.read_numbers(line, at)
        is_next = is_direct and before == ":"
        if is_next and is_text:
            return found(at, reading if reading.is_quoted else spellings.read_unquoted(line, at))
        if (
            before != ":" and reading.numbers > 1 and word[0] == str(reading.numbers - 1)
        ):  # a count?
            if not reading:
                continue
            if marker[0].lower() in ("tx", "rx"):
                return found(at, spellings.read_unquoted(line, at))
        is_announced = before in ":=]" and not (text and ":" in text.words and reading.end < at + 5)
        if _is_data(found(at, reading)) and (is_announced or line[at] == "b" or not text):
            if not reading.is_quoted:
                reading.meanings["text"] = spellings.unescape(line[at:])
            return found(at, reading)
        is_filler = reading.numbers < 2 and bool(_FILLER.fullmatch(word[0]))
        begins_text = is_next or not is_filler or (reading and _RUNS_ON.match(line, reading.end))
        if is_direct and not text and begins_text and not _STATED.match(line[at:].lstrip("([")):
            rest = found(at, spellings.read_unquoted(line, at))
            if rest.reading.proves and not re.search(r"""\sb?['"]""", line[at:]):
                return rest
            text = rest if rest.is_labelled() and not _NOTE.match(line, at) else None
        is_direct = is_direct and is_filler
    return text or found(len(line), NOTHING)


def _is_data(line: LogLine) -> bool:
    """A lone number or string is more often a count, an address or a name."""
    reading, first, rest = line.reading, line.text[line.start], line.text[line.reading.end :]
    if not reading or _RUNS_ON.match(rest) or (reading.numbers < 2 and _NOT_DATA.match(rest)):
        return False
    is_expected = line.is_direct or line.head.rstrip()[-1] in ":=]<>"
    if reading.numbers != 1:
        return is_expected or reading.is_quoted or (reading.proves == "hex" and first != "[")
    if re.search(r"\b(?:from|to|at|address) $", line.words):
        return False
    is_long = reading.proves and reading.end - line.start >= 6 and first != "("
    is_alone = _AFTER_LONE_NUMBER.match(rest) and not (first in "[(" and rest.strip("])} "))
    return bool(is_long or (is_alone and is_expected and not line.head.endswith(" = ")))
