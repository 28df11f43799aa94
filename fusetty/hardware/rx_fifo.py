"""The way from a port's receivers to its terminal, and the count of all that happens on it.

FaultStage --> Packets --> Backlog --> terminal
"""

from collections.abc import Callable

from fusetty.engine.calls import nothing
from fusetty.engine.clock import Clock
from fusetty.engine.trace_source import TraceSource
from fusetty.hardware.backlog import Backlog, Consumer
from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.packets import Packets
from fusetty.hardware.receiver import Sink
from fusetty.model.chip import Chip
from fusetty.model.framing import ERROR_OF_FLAG, Framing, LineError


class RxFifo:
    """The Sink of all of a port's receivers."""

    is_noisy = False
    _consumer: Consumer
    report_errors: Callable[[bytes], bytes]  # Given flags, the driver returns those that it sets.

    def __init__(
        self,
        clock: Clock,
        trace: TraceSource,
        counters: dict[str, int],
        framing: Framing,
        chip: Chip,
        paced: bool,
    ) -> None:
        self._clock, self._trace, self._counters, self._paced = clock, trace, counters, paced
        self.framing, self._chip, self._latency_timer = framing, chip, chip.latency_timer
        self.diverted_to: Sink | None = None  # A far end that stands in for the driver.
        self.packets = Packets(clock, chip, paced, self._deliver)
        self.backlog: Backlog | None = None
        self.scan: Callable[[bytes], object] | None = None  # A chip that looks for STOP and START.
        self.on_overrun: Callable[[], object] = nothing
        self._lost = 0  # In the chip, ever.
        self._unread_since, self._lost_since = 0.0, 0  # Of the latest stretch with losses.
        self.set_latency_fault(0)

    def attach(self, consumer: Consumer) -> None:
        """A wire that takes no time pushes back instead of overrunning, and needs no Backlog."""
        self._consumer, chip = consumer, self._chip
        if chip.rx_limit and (self._paced or not chip.has_wire):
            self.backlog = Backlog(self._clock, chip, consumer, self._chip_overran)
            self.packets.may_gather = self.backlog.is_reading

    def set_framing(self, framing: Framing) -> None:
        """The format in which the port receives."""
        self.framing = framing
        self.packets.configure(framing, self._latency_timer, self._latency_fault)
        if self.backlog:
            self.backlog.leeway.frame = framing.duration

    def set_latency_fault(self, seconds: float) -> None:
        """Hold a part-filled packet for so long, whatever the chip would do."""
        self._latency_fault = seconds
        self.set_latency_timer(self._latency_timer)

    def set_latency_timer(self, seconds: float) -> None:
        """The timer starts again."""
        self.packets.send()
        self._latency_timer = seconds
        self.set_framing(self.framing)

    def room(self) -> int:
        """How much more could come with none of it lost."""
        return (self.diverted_to or self.backlog or self._consumer).room() - len(self.packets.held)

    def withheld(self) -> int:
        """How much of what was received has not reached the driver, and may never."""
        return self._lost + self.waiting()

    def waiting(self) -> int:
        """How much the chip holds."""
        return len(self.packets.held) + (self.backlog.size if self.backlog else 0)

    def received(self, time: float, data: bytes) -> None:
        """Take good characters, the first of which began at `time`."""
        self._counters["rx"] += len(data)
        if self._trace.listeners:
            self._trace.emit("rx", time, data=data.hex(), format=str(self.framing))
        if self.diverted_to:
            self.diverted_to.received(time, data)
        elif self.packets.size or self.backlog or self.scan:
            self._pass_through_chip(time, data)
        elif lost := len(data) - self._consumer.receive(data):
            self._lose("buffer_overrun", lost)

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        """Take one damaged character."""
        self._counters["rx"] += 1
        self._counters[error.value] += 1
        if self._trace.listeners:
            self._trace.emit(
                "error", time, kind=error.value, data=f"{byte:02x}", format=str(self.framing)
            )
        if self.diverted_to:
            self.diverted_to.received_error(time, error, byte)
        else:
            self._pass_through_chip(time, bytes((byte,)), bytes((ERROR_OF_FLAG.index(error),)))

    def received_run(self, run: Run) -> bool:
        """Take it whole, unless someone needs to see each character with its time."""
        if self._trace.listeners or self.diverted_to:
            return False
        self._counters["rx"] += len(run.data)
        for flag, error in enumerate(ERROR_OF_FLAG):
            if error:
                self._counters[error.value] += run.flags.count(flag)
        self._pass_through_chip(self._clock.now, run.data, run.flags)
        return True

    def overflowed(self, kind: str, count: int) -> None:
        """Pretend so. No data is touched."""
        self._counters[kind] += count
        self._trace.emit("error", kind=kind, count=count)
        self.on_overrun()

    def dropped(self, time: float, count: int) -> None:
        """Noise has swallowed so many characters."""
        self._counters["dropped"] += count
        self._trace.emit("error", time, kind="dropped", count=count)

    def discard(self) -> None:
        """Empty the chip."""
        self._lost = self.withheld()
        self.packets.discard()
        if self.backlog:
            self.backlog.discard()

    def _pass_through_chip(self, time: float, data: bytes, flags: bytes = b"") -> None:
        if self.backlog and self._paced:
            self.backlog.leeway.input_came()
        if self.scan:
            self.scan(data)
        if flags and any(flags := self.report_errors(flags)):
            self.packets.add_flagged(data, flags)
        elif self.packets.size:
            self.packets.add(time, data)
        else:
            self._deliver(data, b"")

    def _deliver(self, data: bytes, flags: bytes) -> None:
        if self.backlog:
            self.backlog.add(data, flags)
            return
        consumer = self._consumer
        taken = consumer.receive_flagged(data, flags) if flags else consumer.receive(data)
        if taken < len(data):
            self._lose("buffer_overrun", len(data) - taken)

    def _chip_overran(self, count: int) -> None:
        self._lost += count
        self._lose("overrun", count)

    def _lose(self, kind: str, count: int) -> None:
        """The event tells of all that was lost since the program last read."""
        read_at = self._consumer.read_at
        if read_at != self._unread_since:
            self._unread_since, self._lost_since = read_at, 0
        self._lost_since += count
        self._counters[kind] += count
        seconds = round(self._clock.now - read_at, 6)
        self._trace.emit("error", kind=kind, count=count, total=self._lost_since, seconds=seconds)
