"""The table [checksum]: which sum, and of which bytes."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

from crccheck.checksum import ChecksumXor8
from crccheck.crc import ALLCRCCLASSES

from fusetty.far_ends.responder.file.entry import Entry
from fusetty.model.text import quote

__tracebackhide__ = True

_Kind = tuple[int, Callable[[bytes], int]]  # its bits, and a function whose result is cut to them

# crccheck's own sums add words, where devices add bytes.
_SUMS: dict[str, _Kind] = {
    "XOR-8": (8, ChecksumXor8.calc),
    **{f"SUM-{bits}": (bits, sum) for bits in (8, 16)},
    **{f"SUM-{bits}/NEGATED": (bits, lambda data: -sum(data)) for bits in (8, 16)},
    **{f"SUM-{bits}/INVERTED": (bits, lambda data: ~sum(data)) for bits in (8, 16)},
    "UBX": (16, lambda data: sum(data) << 8 | sum(accumulate(data)) & 0xFF),
}


@dataclass(frozen=True)
class Checksum:
    bits: int
    calculate: Callable[[bytes], int]
    skip_first: int = 0
    skip_last: int = 0

    def after(self, data: bytes) -> int:
        """The sum that follows these bytes."""
        covered = data[self.skip_first : max(0, len(data) - self.skip_last)]
        return self.calculate(covered) & (1 << self.bits) - 1


def read_checksum(table: Entry) -> Checksum:
    keys = table.table(("kind", "skip_first", "skip_last"), required=["kind"])
    entry = keys.pop("kind")
    kinds = {_squeezed(name): kind for name, kind in _kinds().items()}
    if _squeezed(entry.text()) not in kinds:
        close = difflib.get_close_matches(entry.text()[:60].upper(), _kinds(), 3)
        examples = ", ".join(close or [*_SUMS, "CRC-16/MODBUS"])
        raise entry.error(f"unknown checksum {quote(entry.value)}; use one such as {examples}")
    skips = {key: each.whole_number(0, 65535) for key, each in keys.items()}
    bits, calculate = kinds[_squeezed(entry.text())]
    return Checksum(bits, calculate, **skips)


@cache
def _kinds() -> dict[str, _Kind]:
    crcs = {name: (crc.width(), crc.calc) for crc in ALLCRCCLASSES for name in crc._names}
    return _SUMS | crcs


def _squeezed(name: str) -> str:
    return re.sub("[-_/ ]", "", name.upper())
