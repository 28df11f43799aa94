"""The way from a port's receivers to its driver: noise, the latency timer and the counters."""

from typing import Protocol

from fusetty.engine.clock import Clock, Timer
from fusetty.engine.trace_source import TraceSource
from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.noise import Noise
from fusetty.hardware.receiver import Sink
from fusetty.model.chip import Chip
from fusetty.model.faults import Faults
from fusetty.model.framing import ERROR_OF_FLAG, Framing, LineError

USB_PACKET = 62  # an FTDI adapter does not wait for its timer once it has this much


class Consumer(Protocol):
    """The receive methods return how much there was room for."""

    def receive(self, data: bytes) -> int: ...
    def receive_error(self, error: LineError, byte: int) -> int: ...
    def receive_flagged(self, data: bytes, flags: bytes) -> int: ...
    def room(self) -> int: ...


class RxFifo:
    consumer: Consumer

    def __init__(
        self,
        clock: Clock,
        trace: TraceSource,
        counters: dict[str, int],
        framing: Framing,
        chip: Chip,
        paced: bool,
    ) -> None:
        self._trace, self._counters, self._paced = trace, counters, paced
        self.framing, self._chip, self._latency_timer = framing, chip, chip.latency_timer
        self.diverted_to: Sink | None = None  # a far end that stands in for the driver
        self._held = bytearray()
        self._timer = Timer(clock, self.release)
        self.set_faults(Faults())

    def set_faults(self, faults: Faults) -> None:
        self.faults = faults
        self._noise = Noise(faults) if faults.bit_error_rate or faults.drop_rate else None
        self.is_noisy = bool(self._noise)
        self.set_latency_timer(self._latency_timer)

    def set_latency_timer(self, seconds: float) -> None:
        self.release()
        self._latency_timer = seconds
        self._latency = self.faults.latency or seconds
        self._packet = USB_PACKET if self.faults.latency else self._chip.rx_packet or USB_PACKET
        self._holds = bool(self._latency or (self._paced and self._chip.rx_idle_frames))

    def room(self) -> int:
        return (self.diverted_to or self.consumer).room() - len(self._held)

    def received(self, time: float, data: bytes, through_noise: bool = True) -> None:
        if self._noise and through_noise:
            self._damage(self._noise, time, data)
            return
        self._counters["rx"] += len(data)
        if self._trace.listeners:
            self._trace.emit("rx", time, data=data.hex(), format=str(self.framing))
        if self.diverted_to:
            self.diverted_to.received(time, data)
        elif self._holds and (self._latency or self.framing.baud >= self._chip.rx_packet_from):
            self._hold(data)
        else:
            if self._held:  # from before a change of speed
                self.release()
            if lost := len(data) - self.consumer.receive(data):
                self.overflowed("buffer_overrun", lost)

    def _damage(self, noise: Noise, time: float, data: bytes) -> None:
        step, survivors = self.framing.duration if self._paced else 0, 0
        for index, run, error in list(noise.apply(data, self.framing)):
            survivors += len(run)
            if error:
                self.received_error(time + index * step, error, run[0])
            else:
                self.received(time + index * step, run, through_noise=False)
        if survivors < len(data):
            self._counters["dropped"] += len(data) - survivors
            self._trace.emit("error", time, kind="dropped", count=len(data) - survivors)

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        self.release()
        self._counters["rx"] += 1
        self._counters[error.value] += 1
        if self._trace.listeners:
            self._trace.emit(
                "error", time, kind=error.value, data=f"{byte:02x}", format=str(self.framing)
            )
        if self.diverted_to:
            self.diverted_to.received_error(time, error, byte)
        elif not self.consumer.receive_error(error, byte):
            self.overflowed("buffer_overrun", 1)

    def received_run(self, run: Run) -> bool:
        if self._noise or self._trace.listeners or self.diverted_to:
            return False
        self.release()
        self._counters["rx"] += len(run.data)
        for flag, error in enumerate(ERROR_OF_FLAG):
            if error:
                self._counters[error.value] += run.flags.count(flag)
        if lost := len(run.data) - self.consumer.receive_flagged(run.data, run.flags):
            self.overflowed("buffer_overrun", lost)
        return True

    def overflowed(self, kind: str, count: int) -> None:
        self._counters[kind] += count
        self._trace.emit("error", kind=kind, count=count)

    def release(self, keep: int = 0) -> None:
        """Pass on what the latency timer holds, but for the last `keep` bytes."""
        self._timer.cancel()
        data = bytes(self._held[: len(self._held) - keep])
        if data:
            del self._held[: len(data)]
            if lost := len(data) - self.consumer.receive(data):
                self.overflowed("buffer_overrun", lost)

    def discard(self) -> None:
        self._held.clear()
        self._timer.cancel()

    def _hold(self, data: bytes) -> None:
        self._held += data
        if len(self._held) >= self._packet:
            self.release(keep=len(self._held) % self._packet)
        if self._held and not self._latency:
            self._timer.after(self._chip.rx_idle_frames * self.framing.duration)
        elif self._held and not self._timer.ticket:
            self._timer.after(self._latency)
