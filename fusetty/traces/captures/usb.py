"""A capture of USB traffic, from which one serial adapter's bulk transfers are taken."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.text import unknown
from fusetty.traces.captures.log_events import LogEntry, LogEvents
from fusetty.traces.spool import Spool

_LINE = re.compile(
    r"\s*[0-9a-f]+ (?P<time>\d{1,16}) (?P<event>[SCE]) "
    r"(?P<type>[BCIZ])(?P<way>[io]):(?:(?P<bus>\d{1,5}):)?(?P<device>\d{1,3}):"
    r"(?P<endpoint>\d{1,2}) (?:s (?P<setup>[0-9a-f]{2} [0-9a-f]{2}) "
    r"|-?[\d:]+ (?P<size>\d{1,9})(?: =(?P<data>(?: (?:[0-9a-f]{2})+)*)$)?)?"
)
_WRAP = 4096  # seconds, after which usbmon's clock begins again
_FTDI_DESCRIPTOR = re.compile(rb"\x12\x01.{6}\x03\x04", re.DOTALL)
_FTDI_SETTINGS = (b"\x40\x03", b"\x40\x04")  # its requests that set the speed and the format
_FTDI_ERRORS = 0x1E  # overrun, parity, framing and break, in the second status byte
_FTDI_QUIET = (0x00, 0x60)  # that byte with no error, while the chip is sending and when it is not
_STORAGE = (b"USBC", b"USBS")  # how a disk's commands and statuses begin


class UsbTransfer(NamedTuple):
    """Data that went through an endpoint. Endpoint 0 is for control, and the rest are bulk."""

    number: int  # of its line or packet
    time: float
    device: str  # such as "1:5", with its bus
    direction: str
    endpoint: int
    size: int
    data: bytes  # shorter than `size` if the capture has cut it


@dataclass
class _Endpoint:
    could_be_ftdi: bool = True  # each transfer begins with what could be two status bytes
    has_status: bool = False  # one begins as FTDI's usually do
    has_idle_status: bool = False
    is_storage: bool = False

    def see(self, transfer: UsbTransfer) -> None:
        start = transfer.data[:2]
        fits = len(start) == 2 and start[0] & 0x0F <= 2
        self.could_be_ftdi &= fits
        self.has_status |= fits and start[1] in _FTDI_QUIET
        self.has_idle_status |= fits and start[1] == 0x60 and bool(start[0] & 0x0F)
        self.is_storage |= transfer.data.startswith(_STORAGE) and transfer.size in (31, 13)


def recognises(line: str) -> bool:
    """Whether this one line is of usbmon's text."""
    return bool(_LINE.match(line))


def read_text(lines: Iterable[str], only: str | None, data: str | None) -> LogEvents:
    """`only` names the adapter, and `data` is "ftdi" or "plain"."""
    adapter = AdapterFinder(only, data)
    log = LogEvents(lines, lambda numbered: adapter.entries(_transfers(numbered)))
    log.doubt = adapter.doubt
    return log


def _transfers(lines: Iterable[tuple[int, str]]) -> Iterator[UsbTransfer]:
    last = laps = 0.0
    for number, line in lines:
        if not (match := _LINE.match(line)):
            if re.search(r"\bB[io]:\d+:\d", line):
                raise Error("it is not a line as usbmon writes it; mend it")
            continue
        time = int(match["time"]) / 1e6
        laps, last = laps + _WRAP * (time < last - _WRAP / 2), time
        has_data = match["event"] + match["way"] in ("So", "Ci") and match["type"] in "BC"
        device = f"{int(match['bus'] or 0)}:{int(match['device'])}"
        if match["setup"]:
            yield UsbTransfer(
                number, laps + time, device, "tx", 0, 2, bytes.fromhex(match["setup"])
            )
        elif has_data and (size := int(match["size"] or 0)):
            direction, data = "rx" if match["way"] == "i" else "tx", match["data"] or ""
            place = device, direction, int(match["endpoint"])
            yield UsbTransfer(number, laps + time, *place, size, bytes.fromhex(data))


class AdapterFinder:
    """Finds the one adapter among the transfers. `unit` is what their numbers count."""

    def __init__(self, only: str | None, data: str | None, unit: str = "line") -> None:
        if data not in (None, "ftdi", "plain"):
            raise unknown("kind of USB data", data, ("ftdi", "plain"))
        self._only, self._data, self._unit = only, data, unit
        self._endpoints: dict[tuple[str, str, int], _Endpoint] = {}
        self._ftdi_devices: set[str] = set()
        self._set_up_as_ftdi: set[str] = set()  # another maker may give those numbers other uses
        self.doubt = ""

    def entries(self, transfers: Iterable[UsbTransfer]) -> Iterator[LogEntry]:
        """Raises Error if it cannot tell which adapter is meant, or how its data is framed."""
        spool = Spool(map(tuple, self._survey(transfers)))
        chosen = self._choose()
        is_ftdi = any(self._is_ftdi(key) for key in chosen if key[1] == "rx")
        for each in map(UsbTransfer._make, spool):
            if (each.device, each.direction, each.endpoint) not in chosen:
                continue
            if len(each.data) < each.size:
                raise Error(
                    f"{self._unit} {each.number} has only {len(each.data)} of its {each.size} "
                    "bytes; capture with Wireshark or 'tcpdump -i usbmon1 -w FILE', which keep all"
                )
            data = self._without_status(each) if is_ftdi and each.direction == "rx" else each.data
            if data:
                yield LogEntry(each.time, each.direction, data)

    def _survey(self, transfers: Iterable[UsbTransfer]) -> Iterator[UsbTransfer]:
        for each in transfers:
            if each.endpoint:
                key = each.device, each.direction, each.endpoint
                self._endpoints.setdefault(key, _Endpoint()).see(each)
                yield each
            elif _FTDI_DESCRIPTOR.match(each.data):
                self._ftdi_devices.add(each.device)
            elif each.direction == "tx" and each.data.startswith(_FTDI_SETTINGS):
                self._set_up_as_ftdi.add(each.device)

    def _choose(self) -> list[tuple[str, str, int]]:
        disks = {key[0] for key, endpoint in self._endpoints.items() if endpoint.is_storage}
        keys = sorted(key for key in self._endpoints if key[0] not in disks or self._only)
        if not keys:
            raise Error("it has no bulk transfers of a serial adapter; capture that adapter's bus")
        if self._only is not None:
            wanted = re.fullmatch(r"(\d{1,5})[:.](\d{1,3})(?:[:.]([\d,]{1,9}))?", self._only)
            device = wanted and f"{int(wanted[1])}:{int(wanted[2])}"
            numbers = list(map(int, re.findall(r"\d+", wanted[3] or ""))) if wanted else []
            known = dict.fromkeys(key[0] for key in keys)
            if not (keys := [k for k in keys if k[0] == device and k[2] in (numbers or k[2:])]):
                raise unknown("USB device", self._only, known)
        if len(devices := list(dict.fromkeys(key[0] for key in keys))) > 1:
            raise Error(
                f"the adapter could be {' or '.join(devices[:8])}; "
                "give its bus and device with --only, or only= in Python"
            )
        if len({key[1] for key in keys}) < len(keys):
            ways = [[str(key[2]) for key in keys if key[1] == way] for way in ("rx", "tx")]
            pair = ",".join(numbers[0] for numbers in ways if numbers)
            raise Error(
                f"the adapter has several ports, with endpoints {' '.join(ways[0]) or 'none'} in "
                f"and {' '.join(ways[1]) or 'none'} out; choose a pair, as in "
                f"--only {devices[0]}:{pair}"
            )
        return keys

    def _is_ftdi(self, key: tuple[str, str, int]) -> bool:
        endpoint = self._endpoints[key]
        if self._data:
            return self._data == "ftdi"
        has_signs = endpoint.has_idle_status or key[0] in self._set_up_as_ftdi
        if key[0] in self._ftdi_devices or (endpoint.could_be_ftdi and has_signs):
            return True
        if endpoint.could_be_ftdi and endpoint.has_status:
            raise Error(
                "each packet may begin with FTDI's two status bytes; "
                "give --data ftdi to remove them, or --data plain (data= in Python)"
            )
        return False

    def _without_status(self, transfer: UsbTransfer) -> bytes:
        """Each USB packet of a transfer has them. The first byte tells the size of a packet."""
        data, size = transfer.data, 512 if transfer.data[0] & 0x0F == 2 else 64
        packets = [data[at : at + size] for at in range(0, len(data), size)]
        if not self.doubt and any(packet[2:] and packet[1] & _FTDI_ERRORS for packet in packets):
            self.doubt = f"{self._unit} {transfer.number} reports a line error, which was not read"
        return b"".join(packet[2:] for packet in packets)
