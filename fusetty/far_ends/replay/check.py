"""Comparing what a program sends with what the recorded one sent."""

import itertools
from collections.abc import Iterable, Iterator

from fusetty.far_ends.replay.cues import Cue
from fusetty.model.text import escape

Expected = tuple[bytes, int, bool]  # the bytes, how many may differ, and whether an open came first

_BEFORE, _AFTER = 24, 32  # bytes shown around a difference


def expected(cues: Iterable[Cue]) -> Iterator[Expected]:
    reopened = False
    for _, kind, value in cues:
        if kind == "tx":
            yield value[0], value[2], reopened
        reopened = kind == "open" or (reopened and kind != "tx")


class Check:
    def __init__(self, first_round: Iterable[Expected], later_rounds: Iterable[Expected]) -> None:
        self._owed = sum(len(data) for data, _, _ in first_round)
        self._blocks = itertools.chain(first_round, later_rounds)
        self.agreed = 0  # bytes
        self._before = b""
        self._wrong = b""  # from the first byte that differs
        self._block: bytes
        self._next_block()

    def hear(self, data: bytes) -> None:
        while data and self._block and not self._wrong:
            size = self._agreeing(data)
            if not size:
                break
            self.agreed, self._before = self.agreed + size, (self._before + data[:size])[-_BEFORE:]
            data, self._block, self.may_close = data[size:], self._block[size:], False
            if not self._block:
                self._next_block()
        self._wrong = (self._wrong + data)[: _AFTER + 1]

    def differs(self) -> bool:
        return bool(self._wrong)

    def is_short(self) -> bool:
        return self.agreed < self._owed

    def report(self) -> str:
        """Both sides of the difference. It uses the recording up."""
        recorded = self._block
        while len(recorded) <= _AFTER and (block := next(self._blocks, None)):
            recorded += block[0]
        return (
            f"at byte {self.agreed + 1}, the recording has {self._shown(recorded)} "
            f"but the program sent {self._shown(self._wrong)}"
        )

    def _next_block(self) -> None:
        self._block, self._tolerance, self.may_close = next(self._blocks, (b"", 0, True))

    def _agreeing(self, data: bytes) -> int:
        size = min(len(data), len(self._block))
        if data[:size] != self._block[:size]:
            for index in range(size):
                if data[index] != self._block[index]:
                    if self._tolerance <= 0:
                        return index
                    self._tolerance -= 1
        return size

    def _shown(self, after: bytes) -> str:
        start = "..." if self.agreed > _BEFORE else ""
        end = "..." if len(after) > _AFTER else "" if after else " and no more"
        return f'{start}"{escape(self._before + after[:_AFTER])}"{end}'
