"""A far end's commands, each carried out in its turn and on the simulation's time.

{"data": hex}      send these bytes
{"at": time}       go on no sooner than this
{"pause": seconds} go on this long after all has arrived
{"switch": text}   change the far end's format when all has arrived
{"mark": id}       report when all has arrived
Any other acts on the device, once all has arrived: see Side.action_for().
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from fusetty.engine.clock import Clock, Timer
from fusetty.engine.run_queue import Work
from fusetty.engine.waits import Condition
from fusetty.errors import Error
from fusetty.model.framing import Framing
from fusetty.server.devices.wire import Sender

log = logging.getLogger(__name__)

Command = dict[str, Any]
Action = Callable[[], object]

QUEUE_LIMIT = 64 * 1024  # bytes; a command that is not data counts as a few
_COMMAND_COST = 16
_ROOM_RECHECK = 0.01  # seconds


class Side(Protocol):
    """The far side of one device."""

    @property
    def sender(self) -> Sender: ...
    def room_ahead(self) -> int: ...
    def action_for(self, command: Command) -> Action: ...
    def borrow_format(self, borrower: object, framing: Framing | None) -> None: ...
    def return_format(self, borrower: object) -> None: ...
    def hang_up(self) -> None: ...
    def discard_unsent(self) -> None: ...
    def sync(self) -> None: ...
    def is_hearing(self) -> bool: ...
    def all_so_far(self) -> Condition: ...


def seconds(value: Any) -> float:
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{value} is not a time")
    return float(value)


class Script:
    def __init__(
        self, clock: Clock, side: Side, on_mark: Callable[[object], object], on_room: Action
    ) -> None:
        self._side, self._on_mark, self._on_room = side, on_mark, on_room
        self._steps: deque[bytes | float | Action] = deque()
        self._size = 0
        self.wake = Work(clock.run_queue, self._run).schedule
        self._timer = Timer(clock, self.wake)
        self.is_patient = False  # it sends no more than the program has room for

    def has_room(self, for_data: bool = True) -> bool:
        """A far end with much left to send can still say the rest, such as `drain`."""
        return self._size < QUEUE_LIMIT * (1 if for_data else 8)

    def is_idle(self) -> bool:
        return not (self._steps or self._timer.ticket) and self._side.sender.drained()

    def add(self, command: Command) -> None:
        step: bytes | float | Action
        if "data" in command:
            step = bytes.fromhex(command["data"])
        elif "at" in command:
            step = seconds(command["at"])
        elif "pause" in command:
            step = partial(self._timer.after, seconds(command["pause"]))
        elif "switch" in command:
            step = partial(self._switch, Framing.parse_or_auto(str(command["switch"])))
        elif "mark" in command:
            step = partial(self._on_mark, command["mark"])
        else:
            step = self._side.action_for(command)
        self._steps.append(step)
        self._size += _COMMAND_COST + (len(step) if isinstance(step, bytes) else 0)
        self.wake()

    def discard(self) -> None:
        self._steps.clear()
        self._size = 0
        self._timer.cancel()

    def _run(self) -> None:
        steps = self._steps
        while steps and not self._timer.ticket:
            step = steps[0]
            if isinstance(step, bytes):
                if not self._send(step):
                    break
            elif not (isinstance(step, float) or self._side.sender.drained()):
                break
            steps.popleft()
            self._size -= _COMMAND_COST
            if isinstance(step, float):
                self._timer.at(step)
            elif callable(step):
                step()
                self.wake()  # after the work that it has caused
                break
        self._on_room()

    def _switch(self, framing: Framing | None) -> None:
        try:
            self._side.borrow_format(self, framing)
        except Error as error:  # its writer has long had its answer
            log.warning("ctl/.far-end: %s", error)

    def _send(self, data: bytes) -> bool:
        room = max(0, self._side.room_ahead()) if self.is_patient else len(data)
        sent = self._side.sender.write(data[:room]) if room else 0
        self._steps[0], self._size = data[sent:], self._size - sent
        if sent == room < len(data):
            self._timer.after(_ROOM_RECHECK)
        return sent == len(data)
