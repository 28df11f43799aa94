"""A request is damaged or lost on its way, so the device refuses it or stays silent."""

import re
import string
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Tried
from fusetty.model.text import is_text

_LETTERS, _PLACES_TRIED = string.ascii_letters.encode(), 16
_IN_NO_COMMAND = bytes.fromhex("01 05 07 0e 0f 10 12 14 16 17 19") + b"!$%&'()"
_LAST_LINE = re.compile(rb"([^\r\n]+)[\r\n]*\Z")


@dataclass(frozen=True)
class Garbled(Disturbance):
    """The device misses `size` bytes, or with `bit`, hears one byte with that bit inverted.

    Only the last command of a request that was answered is touched, since no driver can tell what
    became of the others. It keeps its end, so that the device is ready for the next.
    """

    name = "garbled"
    direction = "tx"
    family = Family.REFUSAL
    tried = Tried.THOROUGHLY
    advice = "If the device takes a damaged request for a good one, no driver can notice this."

    at: int = 0
    size: int = 1
    bit: int | None = None

    def covers(self) -> int:
        return self.size

    def as_heard(self, place: int, data: bytes) -> bytes:
        start, end = max(0, self.at - place), max(0, self.at + self.size - place)
        hit = b"" if self.bit is None else bytes(byte ^ 1 << self.bit for byte in data[start:end])
        return data[:start] + hit + data[end:]

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        for request, reply in conversation.requests():
            if reply and not request.is_rest:
                start, end = _last_command(request.data, conversation.terminator)
                yield from cls._damaged(conversation, request, start, end)
                yield cls(request.at + start, len(request.data) - start)

    @classmethod
    def _damaged(
        cls, conversation: Conversation, request: Message, start: int, end: int
    ) -> Iterator[Self]:
        data, is_whole = request.data, conversation.is_whole_request
        for place, bit in (_in_text if is_text(data) else _in_binary)(data, start, end):
            damaged = cls(request.at + place, 1, bit)
            if data[place] ^ 1 << bit in conversation.terminator:
                continue
            if not is_whole or is_whole(damaged.as_heard(request.at, data)):
                yield damaged
                return

    def caveat(self, conversation: Conversation) -> str:
        return "The device never acted on that request, so what follows must not count on it."

    def describe(self, message: Message) -> str:
        if self.bit is not None:
            return f"{message.byte(self.at)} was damaged on its way to the device"
        part = "the last command of " * (self.at > message.at)
        return f"{part}{message.label} never reached the device"

    @property
    def id(self) -> str:
        return super().id + ("-lost" if self.bit is None else "")


def _in_text(data: bytes, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Places and bits that spoil a command. It stays ASCII if it can, for a far end to decode."""
    middle = (start + end) // 2
    places = sorted(range(start, end), key=lambda at: (data[at] not in _LETTERS, abs(at - middle)))
    for place in places[:_PLACES_TRIED]:
        yield from ((place, bit) for bit in (6, 4) if data[place] ^ 1 << bit in _IN_NO_COMMAND)
    yield from ((place, 7) for place in places[:1])


def _in_binary(data: bytes, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Near the end, where a checksum shows it and no length is."""
    return ((place, 4) for place in (end - 2, end - 1, end - 3) if start <= place < end)


def _last_command(request: bytes, terminator: bytes) -> tuple[int, int]:
    """Where it begins and ends, without what marks its end."""
    if terminator and request.endswith(terminator) and request != terminator:
        end = len(request) - len(terminator)
        before = request.rfind(terminator, 0, end)
        return (0 if before < 0 else before + len(terminator)), end
    if is_text(request) and (line := _LAST_LINE.search(request, max(0, len(request) - 4096))):
        return line.span(1)
    return 0, len(request)
