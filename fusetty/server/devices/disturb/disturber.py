"""Counts a port's bytes, and lets each disturbance act when its place has come."""

from collections import deque
from collections.abc import Callable, Sequence

from fusetty.engine.clock import Timer
from fusetty.engine.trace_source import Event
from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.fault_stage import FaultStage
from fusetty.model import disturbances
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.disturbances.slow import Slow
from fusetty.model.framing import LineError
from fusetty.server.devices.disturb.delay_line import LIMIT
from fusetty.server.devices.disturb.line import DisturbedLine
from fusetty.server.devices.disturb.wire_log import WireLog

_END_OF_MESSAGE = 0.05  # seconds of silence, for a disturbance that was given no size
_FIRST_LOOK = 0.002  # seconds


class Disturber:
    """While it has disturbances, the port receives through it.

    `hearers` gives the ways in of all who hear what the port sends.
    """

    def __init__(self, line: DisturbedLine, hearers: Callable[[], Sequence[FaultStage]]) -> None:
        self._line, self._uart, self._clock = line, line.uart, line.uart.clock
        self._hearers = hearers
        self._misled: Sequence[FaultStage] = ()
        line.on_empty = self._step_aside
        self._silence = Timer(self._clock, self._end_message)
        self._read_timer = Timer(self._clock, self._look_for_a_read)
        self._slow_since: float | None = None
        self._all: list[Disturbance] = []
        self._to_come: deque[Disturbance] = deque()
        self._active: Disturbance | None = None
        self._counts = {"rx": 0, "tx": 0}  # since the write
        self._covered, self._covered_count = bytearray(), 0
        self._log, self._is_watching = WireLog(), False

    # The control files

    def read(self) -> str:
        """The disturbances, and whether the last is waiting, active or done."""
        state = "active" if self._active else "waiting" if self._to_come else "done"
        return f"{'; '.join(map(str, self._all))} ({state})\n" if self._all else "none\n"

    def write(self, text: str) -> None:
        """End the disturbances, so that what they held arrives, and begin to count for the next."""
        new = disturbances.parse_all(text)
        self._replace(new, is_watching=bool(new))

    def watch(self, text: str) -> None:
        """Disturb nothing, but keep the log, until the next write."""
        self._replace([], is_watching=True)

    def log(self) -> str:
        """See WireLog."""
        return self._log.as_json(self._clock.now, self._line.paced_frame_time)

    def undelivered(self) -> int:
        """About how many bytes it has yet to give the port."""
        return self._line.undelivered()

    # What the port's receivers call

    @property
    def is_noisy(self) -> bool:
        return self._line.sink.is_noisy

    def room(self) -> int:
        return self._line.sink.room() - self._line.undelivered()

    def received(self, time: float, data: bytes) -> None:
        self._line.time = time
        self._count("rx", data)

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        self._line.pass_error(time, error, byte)

    def received_run(self, run: Run) -> bool:
        return False

    def _replace(self, new: list[Disturbance], is_watching: bool) -> None:
        uart = self._uart
        uart.sync_input()
        uart.transmitter.line.sync()
        self._line.time = self._clock.now
        self._end()
        self._all, self._to_come, self._is_watching = new, deque(new), is_watching
        held = {"held": count} if (count := self._line.held()) else {}  # they are not counted
        uart.trace.emit("disturb", None, value="; ".join(map(str, new)) or "none", **held)
        if not is_watching:
            self._step_aside()
            return
        self._counts, self._log = {"rx": 0, "tx": 0}, WireLog()
        uart.faults.divert(self)
        uart.trace.listeners.append(self._traced)
        if outgoing := [each for each in new if each.direction == "tx"]:
            self._misled = self._hearers()
            for hearer in self._misled:
                hearer.garble(outgoing)
        self._begin_what_is_due()

    def _traced(self, event: Event) -> None:
        if event["event"] == "tx" and isinstance(time := event["time"], float):
            self._line.time = time
            self._line.program_spoke()
            self._count("tx", bytes.fromhex(str(event["data"])))
        elif event["event"] == "open":
            self._line.time = self._clock.now
            self._begin_what_is_due()

    def _count(self, direction: str, data: bytes) -> None:
        line = self._line
        if self._is_watching:
            self._log.add(direction, line.time, line.paced_frame_time, data)
            if self._log.flushed_at is None and direction == "rx":
                self._log.flushed_at = line.read_at()
        if self._active and self._active.direction != direction and self._silence.ticket:
            self._end_message()  # the other side has answered
        if not self._active and len(data) < self._bytes_before_next(direction):  # most do
            self._counts[direction] += len(data)
            if direction == "rx":
                line.pass_on(data)
            return
        while data:
            if self._active and self._active.direction == direction:
                count = self._cover(self._active, data)
            else:
                count = min(len(data), self._bytes_before_next(direction))
                if not count:
                    self._begin()
                elif direction == "rx":
                    line.pass_on(data[:count])
            data = data[count:]
            self._counts[direction] += count
            self._begin_what_is_due()

    def _bytes_before_next(self, direction: str) -> int:
        coming = self._to_come[0] if self._to_come and not self._active else None
        if coming and coming.direction == direction and coming.at is not None:
            return max(0, coming.at - self._counts[direction])
        return LIMIT

    def _begin_what_is_due(self) -> None:
        """Those that do not wait for a byte."""
        while self._to_come and not self._active:
            coming = self._to_come[0]
            if coming.at is None:
                is_due = self._uart.listening or not coming.awaits_open()
            else:  # What the program sends is seen only once it has gone, so it cannot be awaited.
                is_due = not self._bytes_before_next("tx") and coming.covers() == 0
            if not is_due:
                return
            self._begin()

    def _begin(self) -> None:
        disturbance = self._active = self._to_come.popleft()
        self._covered, self._covered_count = bytearray(), 0
        self._log.strike(self._line.time)
        self._uart.trace.emit("disturbed", self._line.time, value=disturbance.name)
        self._line.is_in_a_receiver = disturbance.at is not None or len(self._all) > 1
        if isinstance(disturbance, Slow) and not disturbance.pieces:
            self._slow_since = self._clock.now
            self._read_timer.after(disturbance.seconds + _FIRST_LOOK)
        disturbance.begin(self._line)
        if disturbance.covers() == 0:
            self._finish()

    def _cover(self, disturbance: Disturbance, data: bytes) -> int:
        """Returns how many of the bytes it has taken."""
        size = disturbance.covers()
        left = (size or LIMIT) - self._covered_count
        data = data[:left]
        self._covered_count += len(data)
        self._covered += data[: LIMIT - len(self._covered)]
        disturbance.carry(self._line, data)
        if len(data) == left:
            self._finish()
        elif size is None:
            self._silence.after(_END_OF_MESSAGE + self._line.frame_time)
        return len(data)

    def _look_for_a_read(self, again: bool = True) -> None:
        """A program that sleeps in place of a read shows itself by how late it takes a message."""
        self._read_timer.cancel()
        if (since := self._slow_since) is None:
            return
        if self._line.read_at() > since:
            self._log.first_read, again = self._line.read_at(), False
        if again:
            self._read_timer.after((self._clock.now - since) / 2)
        else:
            self._slow_since = None

    def _end_message(self) -> None:
        self._finish()
        self._begin_what_is_due()

    def _finish(self) -> None:
        self._silence.cancel()
        if disturbance := self._active:
            self._active = None
            disturbance.finish(self._line, bytes(self._covered))

    def _end(self) -> None:
        self._finish()
        if self._is_watching:
            self._log.end = self._clock.now
            self._look_for_a_read(again=False)
            self._uart.trace.listeners.remove(self._traced)
        for hearer in self._misled:
            hearer.garble(())
        self._misled = ()
        self._line.mend()

    def _step_aside(self) -> None:
        if not (self._is_watching or self._line.undelivered()):
            self._uart.sync_input()
            self._uart.faults.divert(None)
        self._uart.invite_input()
