"""A bit is inverted in a message whose checksum shows that. Only usual checksums are known."""

import binascii
import functools
import itertools
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Tried
from fusetty.model.disturbances.flip import Flip
from fusetty.model.text import is_text

_LONGEST, _MOST_FLIPS = 300, 8  # bytes of a message
_HEADERS, _TRAILERS = (3, 2, 1, 0), range(3)  # bytes before what is summed, and after the sum
_VARIED = 3  # different bytes that a sum must cover; fewer often fit by chance
_NMEA = re.compile(rb"[$!]([^*\r\n]+)\*([0-9A-F]{2})\r?\n")
_MODBUS_POLYNOMIAL = 0xA001


def modbus_crc(data: bytes) -> int:
    """It is zero for a frame that ends in its own."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ _MODBUS_POLYNOMIAL * (crc & 1)
    return crc


def _xor(data: bytes) -> int:
    return functools.reduce(operator.xor, data, 0)


_SUMS: dict[int, Sequence[Callable[[bytes], int]]] = {  # by their size
    1: (sum, _xor, lambda data: -sum(data), lambda data: ~sum(data)),
    2: (
        *(sum, modbus_crc),
        *(lambda data: binascii.crc_hqx(data, 0), lambda data: binascii.crc_hqx(data, 0xFFFF)),
    ),
}


@dataclass(frozen=True)
class Checksum(Disturbance):
    name = "checksum"
    family = Family.DAMAGE
    tried = Tried.THOROUGHLY

    at: int = 0

    def line(self) -> str:
        return str(Flip(self.at, 0))

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        messages = conversation.going("rx")
        known = [*(each.data for each in messages), *(each.reply for each in conversation.others)]
        samples = list(dict.fromkeys(known))[:4]
        for message in sorted({each.data: each for each in reversed(messages)}.values()):
            # The values in a test are seldom zero.
            places = [at for at in _covered(message.data, samples) if message.data[at]]
            step = len(places) // _MOST_FLIPS + 1
            yield from (cls(message.at + at) for at in places[::step])

    def caveat(self, conversation: Conversation) -> str:
        return "That message ends in a checksum, which shows the damage. Verify it."

    def describe(self, message: Message) -> str:
        return f"a bit of {message.byte(self.at)} was inverted"


def _covered(data: bytes, samples: Sequence[bytes]) -> range:
    """The places that its checksum covers. One of a single byte has to fit another message too."""
    if (sentence := _NMEA.match(data)) and _xor(sentence[1]) == int(sentence[2], 16):
        return range(*sentence.span(1))
    if len(data) > _LONGEST or is_text(data):
        return range(0)
    others = [each for each in samples if each != data and len(each) <= _LONGEST]
    for start, trailer, size in itertools.product(_HEADERS, _TRAILERS, _SUMS):
        for function in _SUMS[size]:
            fit = functools.partial(_fitting_sum, function, start, size, trailer)
            if (own := fit(data)) and (size > 1 or {*map(fit, others)} - {own, 0}):
                return range(start, len(data) - trailer - size)
    return range(0)


def _fitting_sum(
    function: Callable[[bytes], int], start: int, size: int, trailer: int, data: bytes
) -> int:
    """The sum, if the message has it in that place in either byte order, and otherwise 0."""
    end = max(0, len(data) - trailer - size)
    if len({*data[start:end]} - {0}) < _VARIED:
        return 0
    total, found = function(data[start:end]) % 256**size, data[end : end + size]
    return total if total.to_bytes(size) in (found, found[::-1]) else 0
