"""A recording as the device of a program that may ask again."""

import itertools
from collections.abc import Sequence
from typing import Any

from fusetty.client.port import Port
from fusetty.far_ends.replay.check import Check, expected
from fusetty.far_ends.replay.cues import Cues
from fusetty.far_ends.replay.replay import Replay
from fusetty.model.config.options import PathLike
from fusetty.model.disturbances.conversation import Exchange
from fusetty.traces.event import Event
from fusetty.traces.file import Header


class RehearsedReplay(Replay):
    """A Replay only counts what it is sent, so it would answer a retry with the next reply.

    This one knows the exchanges of a clean run. It plays on at the next request, repeats its answer
    to any other that it knows, and ignores all else. `like` has read the same file already.
    """

    def __init__(
        self, port: Port, exchanges: Sequence[Exchange], like: Replay | None = None, **options: Any
    ) -> None:
        self._like = like
        super().__init__(port, **options)
        self._exchanges, self._unknown = exchanges, b""
        self._turn: int = 0
        self._furthest: int = 0  # past `_turn` once the program has given a request up and gone on
        self.was_at_a_loss = False  # the program sent something that the clean run did not

    def _read(self, trace: PathLike, speed: float, **hints: Any) -> tuple[Header, Cues]:
        if self._like:
            return self._like._header, self._like._cues
        return super()._read(trace, speed, **hints)

    def _on_event(self, event: Event) -> None:
        if event["event"] != "data":
            super()._on_event(event)
            return
        data = bytes.fromhex(event["data"])
        frame = (event["end"] - event["time"]) / len(data)
        self._unknown += data
        while self._unknown and (turn := self._recognise()) is not None:
            request, reply = self._exchanges[turn]
            self._unknown = self._unknown[len(request) :]
            self._furthest = max(self._furthest, turn + 1)
            if turn != self._turn:
                self.send(reply)
            else:
                self._turn += 1
                began = event["end"] - len(request) * frame
                super()._on_event(event | {"data": request.hex(), "time": began})

    def _recognise(self) -> int | None:
        """The exchange whose request has come, after skipping what can begin none."""
        count = len(self._exchanges)
        turns: list[int] = [
            *range(min(self._furthest, count - 1), -1, -1),
            *range(self._furthest + 1, count),
        ]
        while self._unknown:
            for turn in turns:
                request = self._exchanges[turn].request
                if self._unknown.startswith(request):
                    return turn
                if request.startswith(self._unknown):
                    return None
            self._unknown, self.was_at_a_loss = self._unknown[1:], True
        return None

    def _end(self) -> None:
        """It stays, since the last request may come again too."""


def where_it_parts(replay: Replay, sent: bytes) -> str | None:
    """If a program sent what the recording does not hold. One with no requests suits anything."""
    recorded = list(expected(replay._cues))
    if replay._cues.has_unknown_requests or not any(data for data, _, _ in recorded):
        return None
    check = Check(recorded, itertools.cycle(recorded) if replay._loops else ())
    check.hear(sent)
    return check.report() if check.differs() else None
