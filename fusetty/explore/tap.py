"""One port during one run: its events, and its `disturb` file."""

import contextlib
import json
from collections.abc import Iterator

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.transcript import exchanges
from fusetty.model.adapters import ADAPTERS, IDEAL
from fusetty.model.disturbances.conversation import Exchange
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.traces.event import Event

_LONGEST_FRAME = 12  # bits


class Tap:
    """Close it after the run. Its events stay."""

    def __init__(self, port: Port) -> None:
        self.port, self._trace = port, port.trace()
        self.events: list[Event] = []
        self.fell_quiet = True

    def catch_up(self) -> int:
        """Fetch the new events, and say how many there are in all."""
        with contextlib.suppress(EOFError):
            while more := self._trace.read():
                self.events += more
        return len(self.events)

    def disturb(self, disturbance: Disturbance | None) -> None:
        """Set the next disturbance, or with None, let what was held back arrive."""
        self.port._write("disturb", str(disturbance or "none"))

    def has_struck(self) -> bool:
        """Whether the run got as far as the disturbance's place."""
        self.catch_up()
        return any(event["event"] == "disturbed" for event in self.events)

    def as_sent(self) -> list[Exchange]:
        """What both sides sent while the disturbance was in force, before any damage."""
        try:
            turns = json.loads(self.port._read(".as-sent"))["turns"]
        except (Error, OSError):  # the test has removed the port
            return []
        return exchanges((direction, bytes.fromhex(data)) for direction, data, *_ in turns)

    def can_stall(self) -> bool:
        """Whether a device could make this port wait. An ideal port stands for any kind."""
        status = self.port.status()
        adapter, flags = ADAPTERS[status["adapter"]], status["settings"]["flags"]
        return adapter is IDEAL or not adapter.chip.has_wire or bool({"crtscts", "ixon"} & {*flags})

    def settle(self, quiet: float, rounds: int) -> Iterator[float]:
        """The times to sleep until nothing has moved for `quiet`. A stream ends after `rounds`."""
        self.fell_quiet, before = False, None
        with contextlib.suppress(Error, OSError):  # the test has removed the port
            for _ in range(rounds):
                status = self.port.status()
                backlog = status["queues"]["incoming"] + status["queues"]["output"]
                moved = status["counters"]["rx"], status["counters"]["tx"]
                if not status["present"] or (moved == before and not backlog):
                    self.fell_quiet = True
                    return
                before = moved
                yield quiet + backlog * _LONGEST_FRAME / (status["settings"]["speed"] or 9600)

    def close(self) -> None:
        """Stop listening."""
        with contextlib.suppress(OSError):
            self._trace.close()
