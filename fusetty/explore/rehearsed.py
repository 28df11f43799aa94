"""A recording as the device of a program that may ask again."""

from collections.abc import Sequence
from typing import Any

from fusetty.client.port import Port
from fusetty.far_ends.replay.replay import Replay
from fusetty.model.disturbances.conversation import Exchange
from fusetty.traces.event import Event


class RehearsedReplay(Replay):
    """A Replay only counts what it is sent, so it would answer a retry with the next reply.

    This one knows the exchanges of a clean run. It plays on at the next request, repeats its answer
    to an earlier one, and ignores all else.
    """

    def __init__(self, port: Port, exchanges: Sequence[Exchange], **options: Any) -> None:
        super().__init__(port, **options)
        self._exchanges, self._turn, self._unknown = exchanges, 0, b""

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
            if turn < self._turn:
                self.send(reply)
            else:
                self._turn += 1
                began = event["end"] - len(request) * frame
                super()._on_event(event | {"data": request.hex(), "time": began})

    def _recognise(self) -> int | None:
        """The exchange whose request has come, after skipping what can begin none."""
        turns = range(min(self._turn, len(self._exchanges) - 1), -1, -1)
        while self._unknown:
            for turn in turns:
                request = self._exchanges[turn].request
                if self._unknown.startswith(request):
                    return turn
                if request.startswith(self._unknown):
                    return None
            self._unknown = self._unknown[1:]
        return None

    def _end(self) -> None:
        """It stays, since the last request may come again too."""
