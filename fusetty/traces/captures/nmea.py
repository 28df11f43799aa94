"""A GNSS receiver's log: NMEA 0183 sentences as gpsfake plays them, and binary packets between.

Its only clock is the time of day in each fix.
"""

import functools
import operator
import re
from collections.abc import Iterable, Iterator

from fusetty.model.framing import Framing
from fusetty.traces.captures import ublox
from fusetty.traces.captures.receiver_clock import ReceiverClock
from fusetty.traces.event import Event
from fusetty.traces.lines import is_blank, is_comment, raw

_START = re.compile(r'(?:\\[^\\]*\\)?"?[$!][A-Z][A-Z0-9]{2,9}"?([,;\t])')  # after any tag block
_CHECKSUM = re.compile(r'\*[0-9A-Fa-f]{2}[",;\t ]*[\r\n]*\Z')
_BINARY = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f\udc80-\udcff]")
_MESSAGE = re.compile(ublox.SYNC + rb"|[$!][A-Z][A-Z0-9]{2,9},[ -~]{0,400}?\*[0-9A-Fa-f]{2}")
_FORMAT = re.compile(r"#\s*Serial:\s*([0-9]+\s+[5-8][NEO][12])\b", re.IGNORECASE)
_TIME = re.compile(r"([01][0-9]|2[0-3])([0-5][0-9])((?:[0-5][0-9]|60)(?:\.[0-9]*)?)")
_TIME_FIELDS = dict.fromkeys(("GGA", "RMC", "GNS", "ZDA", "GST", "GBS", "GRS"), 1)
_TIME_FIELDS |= {"GLL": 5, "PUBX,00": 2}
# A field, and the values that it has when there is no fix.
_NO_FIX = {
    "GGA": (6, "0"),
    "RMC": (2, "V"),
    "GLL": (6, "V"),
    "GNS": (6, "N+"),
    "PUBX,00": (8, "NF"),
}
_LONGEST_RUN = 1 << 16  # bytes of binary that are held, to find the packets in them
_LONGEST_MESSAGE = 1 << 14


def recognises(head: list[str]) -> bool:
    """`head` is the file's first lines."""
    return any(map(_START.match, head))


def recognises_packets(start: bytes) -> bool:
    """`start` is the file's first bytes."""
    found = (start[match.start() :] for match in re.finditer(ublox.SYNC, start))
    return any(ublox.is_intact(data[: ublox.size(data)]) for data in found)


def events(lines: Iterable[str]) -> Iterator[Event]:
    """All of it is what the port receives."""
    clock, binary = ReceiverClock(), bytearray()
    format: Event = {}

    def timed(messages: Iterable[bytes]) -> Iterator[Event]:
        for message in messages:
            _read_time(message, clock)
            yield {"time": round(clock.elapsed, 6), "event": "rx", "data": message.hex(), **format}

    for line, following in _with_next(lines):
        start = _START.match(line.lstrip())
        if start and not (_runs_on(line, following) or _is_in_packet(binary)):
            yield from timed(_take_messages(binary))
            yield from timed([raw(_as_sent(line.strip(), start[1]) + "\r\n")])
        elif start or binary or (_BINARY.search(line) and not is_comment(line)):
            binary += raw(line)  # in which a line end is data
            if len(binary) > _LONGEST_RUN:
                yield from timed(_take_messages(binary, keep=_LONGEST_MESSAGE))
        elif not (is_comment(line) or is_blank(line)):
            yield from timed([raw(line.rstrip("\r\n") + "\r\n")])
        elif stated := _FORMAT.search(line):
            format = {"format": str(Framing.parse(" ".join(stated[1].split())))}
    yield from timed(_take_messages(binary))


def _with_next(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    held = None
    for line in lines:
        if held is not None:
            yield held, line
        held = line
    if held is not None:
        yield held, ""


def _runs_on(sentence: str, following: str) -> bool:
    """Whether it holds binary, so that what looks like its end may be part of it."""
    if _BINARY.search(sentence):
        return not _CHECKSUM.search(sentence)
    if sentence.endswith("\r\n") or _CHECKSUM.search(sentence) or _START.match(following.lstrip()):
        return False
    is_rest = following.endswith("\r\n") or _BINARY.search(following)
    return bool(is_rest) and not is_comment(following) and not raw(following).startswith(ublox.SYNC)


def _is_in_packet(binary: bytearray) -> bool:
    """A packet may quote a sentence."""
    start = binary.rfind(ublox.SYNC)
    return start >= 0 and ublox.size(binary[start : start + 8]) > len(binary) - start


def _take_messages(binary: bytearray, keep: int = 0) -> Iterator[bytes]:
    """Cut it around each packet and before each sentence. About `keep` bytes are left."""
    data, taken, end = bytes(binary), 0, len(binary) - keep
    for match in _MESSAGE.finditer(data):
        start = match.start()
        if taken <= start < end:
            packet = data[start : start + ublox.size(data[start : start + 8])]
            is_packet = match[0] == ublox.SYNC
            if not is_packet or ublox.is_intact(packet):
                yield from filter(None, (data[taken:start], packet * is_packet))
                taken = start + len(packet) * is_packet
    yield from filter(None, [data[taken:end]])
    del binary[: max(taken, end)]


def _as_sent(line: str, separator: str) -> str:
    """Undo a spreadsheet's quotes, separators, decimal commas and padding."""
    if line.startswith('"') or separator != ",":
        line = ",".join(cell.strip('"').replace(",", ".") for cell in line.split(separator))
    return re.sub(r"(\*[0-9A-Fa-f]{2}),+$", r"\1", line)


def _read_time(message: bytes, clock: ReceiverClock) -> None:
    if message.startswith(ublox.SYNC):
        if ublox.is_intact(message) and (reading := ublox.time_of(message)):
            clock.read("ubx", *reading)
        return
    body, _, checksum = (
        message.decode("latin-1").partition("\n")[0].rpartition("$")[2].partition("*")
    )
    fields = dict(enumerate(body.strip().split(",")))
    kind = body[:7] if body.startswith("P") else fields[0][2:]  # P is for proprietary
    time = _TIME.fullmatch(fields.get(_TIME_FIELDS.get(kind, -1), ""))
    if time and _is_intact(body, checksum.strip()):
        index, no_fix = _NO_FIX.get(kind, (0, ".*"))
        has_fix = not re.fullmatch(no_fix, fields.get(index, ""))
        clock.read("nmea", int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3]), has_fix)


def _is_intact(body: str, checksum: str) -> bool:
    total = functools.reduce(operator.xor, body.encode("latin-1"))
    return not checksum or checksum.upper() == f"{total:02X}"
