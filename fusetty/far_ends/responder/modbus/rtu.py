"""Modbus RTU frames, as Modbus over Serial Line, V1.02, section 2.5.1, gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from crccheck.crc import Crc16Modbus

from fusetty.far_ends.replies import Delayed, Item, Lazy, OneOf, items_of
from fusetty.far_ends.responder.modbus import functions
from fusetty.far_ends.responder.modbus.unit import ModbusUnit
from fusetty.far_ends.responder.requests import Matcher

__tracebackhide__ = True

SILENT_CHARACTERS = 3.5  # that end a frame,
LEAST_SILENCE = 0.00175  # or this many seconds, at speeds above 19200

_BROADCAST = 0
_SHORTEST, _LONGEST = 4, 256  # bytes in a frame
_RARE = {functions.BUSY: "busy", functions.DEVICE_FAILURE: "device failure"}


def framed(address: int, pdu: bytes) -> bytes:
    """With the address before it and the CRC behind."""
    body = bytes([address]) + pdu
    crc: bytes = Crc16Modbus.calcbytes(body, byteorder="little")
    return body + crc


def is_whole(frame: bytes) -> bool:
    """Whether its length and its CRC are right."""
    return _SHORTEST <= len(frame) <= _LONGEST and frame == framed(frame[0], frame[1:-2])


@dataclass
class _Reply(Lazy):
    frame: bytes | None
    delay: float = 0
    writes: functions.Writes = field(default_factory=list)
    meaning: str = ""

    def items(self) -> list[Item]:
        for table, first, values in self.writes:
            table[first] = values
        return items_of(Delayed(self.delay, self.frame), "a Modbus reply")

    def describe(self) -> str | None:
        shown = self.frame.hex(" ") if self.frame and len(self.frame) <= 20 else None
        return f"{self.meaning} ({shown})" if self.meaning and shown else self.meaning or shown


class Server(Matcher):
    """It matches the frames for its units, and `answer` is the reply to each."""

    is_expected = False

    def __init__(self, units: Mapping[int, ModbusUnit]) -> None:
        self._units = units

    def fullmatch(self, request: bytes) -> bytes | None:
        # A function code above 127 marks an exception reply, such as the echo of one of ours.
        is_ours = is_whole(request) and request[0] in (_BROADCAST, *self._units)
        return request if is_ours and request[1] < 0x80 else None

    def is_for_another(self, frame: bytes) -> bool:
        return is_whole(frame) and frame[0] not in (_BROADCAST, *self._units)

    def answer(self, request: bytes) -> Lazy | OneOf:
        address, pdu = request[0], request[1:-2]
        if address == _BROADCAST:
            each = (functions.respond(unit, pdu)[1] for unit in self._units.values())
            return _Reply(None, writes=[write for writes in each for write in writes])
        unit = self._units[address]
        reply, writes = functions.respond(unit, pdu)
        rare = [
            _Reply(framed(address, refusal), unit.delay, meaning=f"exception {code}, {meaning}")
            for code, meaning in _RARE.items()
            if (refusal := functions.exception_reply(pdu[0], code)) != reply
        ]
        other = next((each for each in self._units if each != address), address % 247 + 1)
        strange = framed(other, _with_other_data(reply))
        rare.append(_Reply(strange, unit.delay, meaning=f"an answer from unit {other}"))
        return OneOf(_Reply(framed(address, reply), unit.delay, writes), *rare)


def _with_other_data(reply: bytes) -> bytes:
    """So that a master which takes it for its own returns a wrong value."""
    if reply[0] not in functions.READS:
        return reply
    return reply[:2] + bytes(byte ^ 1 for byte in reply[2:])
