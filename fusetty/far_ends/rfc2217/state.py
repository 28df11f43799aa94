"""RFC 2217's modem state and line state: which changes a client is told of. No I/O."""

from collections import Counter
from collections.abc import Iterator, Mapping

_LEVEL_BITS = {"cts": 0x10, "dsr": 0x20, "ri": 0x40, "dcd": 0x80}  # a change is the bit 4 lower
_ERROR_BITS = {"overrun": 0x02, "parity": 0x04, "framing": 0x08, "break": 0x10}
DATA_READY, HOLDING_EMPTY, SHIFT_EMPTY = 0x01, 0x20, 0x40
_MOST_AT_ONCE = 1000  # changes of one line, or errors, between two looks


def _bits(levels: Mapping[str, bool]) -> int:
    return sum(bit for name, bit in _LEVEL_BITS.items() if levels.get(name))


class ModemState:
    """Looking at the lines would miss a short pulse, so their counters are what it follows."""

    def __init__(self, levels: Mapping[str, bool], ring_edges: tuple[bool, ...] = (False,)) -> None:
        self._ring_edges = ring_edges  # the new levels of RI that the driver counts
        self.mask = 0xFF
        self.value = _bits(levels)

    def has_levels(self, levels: Mapping[str, bool]) -> bool:
        return self.value == _bits(levels)

    def changes(self, counted: Counter[str], levels: Mapping[str, bool]) -> Iterator[int]:
        """`counted` is since the last call. `levels` is empty if they may be newer than that."""
        for name, bit in _LEVEL_BITS.items():
            edges = counted[name]
            if name == "ri" and edges and len(self._ring_edges) == 1:
                edges = 2 * edges - (bool(self.value & bit) not in self._ring_edges)
            if name in levels and (edges + bool(self.value & bit) + levels[name]) % 2:
                edges += 1
            for _ in range(min(edges, _MOST_AT_ONCE + edges % 2)):
                self.value ^= bit
                delta = 0 if name == "ri" and self.value & bit else bit >> 4
                if (bit | delta) & self.mask and (masked := (self.value | delta) & self.mask):
                    yield masked


class LineState:
    def __init__(self) -> None:
        self.mask = 0
        self.value = HOLDING_EMPTY | SHIFT_EMPTY

    def changes(self, counted: Counter[str], value: int) -> Iterator[int]:
        """`value` has the bits that are not errors."""
        counted = counted + Counter(overrun=bool(counted["buffer_overrun"]))
        changed, self.value = self.value ^ value, value & ~DATA_READY  # we have read that data
        for index in range(min(max(1, *(counted[name] for name in _ERROR_BITS)), _MOST_AT_ONCE)):
            errors = sum(bit for name, bit in _ERROR_BITS.items() if counted[name] > index)
            if (errors | changed) & self.mask and (masked := (errors | value) & self.mask):
                yield masked
            changed = 0
