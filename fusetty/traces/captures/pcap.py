"""The pcap and pcapng files of Wireshark and tcpdump, with USB traffic from Linux or Windows."""

import struct
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from fusetty.errors import Error
from fusetty.traces.captures.log_events import LogEvents
from fusetty.traces.captures.usb import AdapterFinder, UsbTransfer

_SECTION = b"\n\r\r\n"  # begins a pcapng file
_MAGICS = {  # of a pcap file, each with its byte order and its unit of time
    struct.pack(f"{order}I", magic): (order, unit)
    for order in "<>"
    for magic, unit in ((0xA1B2C3D4, 1e-6), (0xA1B23C4D, 1e-9))
}
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}  # of a pcapng section
_INTERFACE, _ENHANCED_PACKET = 1, 6  # kinds of block
_RESOLUTION = 9  # an interface's option
_USBMON_HEADERS = {189: 48, 220: 64}  # their sizes, by link type
_SETUP = 40  # where those headers hold a control request
_USBPCAP = 249
_CONTROL, _BULK = 2, 3
_LARGEST_BLOCK = 1 << 24


class _Packet(NamedTuple):
    link: int
    order: str
    seconds: int
    fraction: float
    data: bytes


def recognises(start: bytes) -> bool:
    """`start` is the file's first bytes."""
    return start[:4] in _MAGICS or (start[:4] == _SECTION and start[8:12] in _ORDERS)


def read(file: BinaryIO, only: str | None, data: str | None) -> LogEvents:
    """The options are those of usb.read_text."""
    adapter, magic = AdapterFinder(only, data, "packet"), file.read(4)
    packets = _blocks(file) if magic == _SECTION else _records(file, *_MAGICS[magic])
    try:
        log = LogEvents(packets, lambda numbered: adapter.entries(_transfers(numbered)), "packet")
    except (struct.error, LookupError):
        raise Error("it is damaged or cut short; open it in Wireshark, and save it again") from None
    log.doubt = adapter.doubt
    return log


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_BLOCK or len(data := file.read(size)) < size:
        raise struct.error
    return data


def _records(file: BinaryIO, order: str, unit: float) -> Iterator[_Packet]:
    (link,) = struct.unpack(f"{order}16xI", file.read(20))
    while header := file.read(16):
        seconds, ticks, size = struct.unpack(f"{order}III4x", header)
        yield _Packet(link & 0xFFFF, order, seconds, ticks * unit, _exactly(file, size))


def _blocks(file: BinaryIO) -> Iterator[_Packet]:
    order, interfaces = "<", list[tuple[int, int]]()  # each has a link type, and ticks a second
    head = _SECTION + file.read(8)
    while head:
        if head[:4] == _SECTION:
            order, interfaces = _ORDERS[head[8:]], []
        kind, size = struct.unpack(f"{order}II4x", head)
        body = (head[8:] + _exactly(file, size - 12))[:-4]
        if kind == _INTERFACE:
            interfaces.append((struct.unpack_from(f"{order}H", body)[0], _rate(body[8:], order)))
        elif kind == _ENHANCED_PACKET:
            index, high, low, size = struct.unpack_from(f"{order}IIII", body)
            link, rate = interfaces[index]
            seconds, ticks = divmod(high << 32 | low, rate)
            yield _Packet(link, order, seconds, ticks / rate, body[20 : 20 + size])
        elif kind in (2, 3):
            raise Error("its packets are in an old form; open it in Wireshark, and save it again")
        head = file.read(12)


def _rate(options: bytes, order: str) -> int:
    at = 0
    while at + 4 < len(options):
        code, size = struct.unpack_from(f"{order}HH", options, at)
        if code == _RESOLUTION:
            return int((2 if options[at + 4] & 0x80 else 10) ** (options[at + 4] & 0x7F))
        at += 4 + size + -size % 4
    return 1_000_000


def _transfers(packets: Iterable[tuple[int, _Packet]]) -> Iterator[UsbTransfer]:
    first, has_usb = None, False
    for number, (link, order, seconds, fraction, data) in packets:
        if link in _USBMON_HEADERS:
            fields = struct.unpack_from(f"{order}8xcBBBH18xI", data)
            event, kind, endpoint, device, bus, size = fields
            start, has_data = _USBMON_HEADERS[link], event == (b"C" if endpoint & 0x80 else b"S")
            if (event, kind, endpoint, data[14]) == (
                b"S",
                _CONTROL,
                0,
                0,
            ):  # it has a set-up packet
                start, size = _SETUP, 8
        elif link == _USBPCAP:
            start, info, bus, device, endpoint, kind, size = struct.unpack_from("<H14xBHHBBI", data)
            has_data = bool(info & 1) == bool(endpoint & 0x80)  # that bit marks a completion
        else:
            continue
        first, has_usb = seconds if first is None else first, True
        if has_data and size and (kind == _BULK or (kind == _CONTROL and not endpoint & 0x0F)):
            place = f"{bus}:{device}", "rx" if endpoint & 0x80 else "tx", endpoint & 0x0F
            time = seconds - first + fraction
            yield UsbTransfer(number, time, *place, size, data[start : start + size])
    if not has_usb:
        raise Error("it has no USB traffic; capture on a usbmon or USBPcap interface")
