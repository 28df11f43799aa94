"""The one place at which faults enter what is received, for a port and for a far end alike.

receivers --> the sender's garbling --> the port's disturbances --> noise --> sink
"""

from collections.abc import Callable, Sequence

from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.noise import Noise
from fusetty.hardware.receiver import Sink
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.faults import Faults
from fusetty.model.framing import Framing, LineError


class FaultStage:
    """Give what is received to `entry`. With no fault that is the sink itself, at no cost."""

    def __init__(self, sink: Sink, framing: Callable[[], Framing], paced: bool) -> None:
        self._sink, self._framing, self._paced = sink, framing, paced
        self.entry = self.undisturbed = sink  # the second is what lies behind the disturbances
        self.random = Faults()
        self._disturber: Sink | None = None
        self._garbling: _Garbling | None = None
        self.on_change: Callable[[], object] = lambda: None
        self.on_dropped: Callable[[float, int], object] = lambda *_: None

    def is_idle(self) -> bool:
        """Whether all that comes goes straight to the sink."""
        return self.entry is self._sink

    def set_random(self, faults: Faults) -> None:
        """Flip bits and drop characters by chance, from now on."""
        self.random, self.undisturbed = faults, self._sink
        if faults.bit_error_rate or faults.drop_rate:
            noise = Noise(faults)
            self.undisturbed = _Noisy(
                self._sink, noise, self._framing, self._paced, self.on_dropped
            )
        self._connect()

    def divert(self, disturber: Sink | None) -> None:
        """Hand all to a disturber, which passes it on to `undisturbed`."""
        self._disturber = disturber
        self._connect()

    def garble(self, disturbances: Sequence[Disturbance]) -> None:
        """Apply the sender's disturbances, counting from now. Their places must ascend."""
        self._garbling = _Garbling(self._sink, disturbances) if disturbances else None
        self._connect()

    def _connect(self) -> None:
        self.entry = self._disturber or self.undisturbed
        if self._garbling:
            self._garbling.sink, self.entry = self.entry, self._garbling
        self.on_change()


class _Filter:
    """It has to see each character with its time."""

    def __init__(self, sink: Sink) -> None:
        self.sink = sink

    @property
    def is_noisy(self) -> bool:
        return self.sink.is_noisy

    def room(self) -> int:
        return self.sink.room()

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        self.sink.received_error(time, error, byte)

    def received_run(self, run: Run) -> bool:
        return False


class _Garbling(_Filter):
    def __init__(self, sink: Sink, disturbances: Sequence[Disturbance]) -> None:
        super().__init__(sink)
        self._disturbances, self._count = disturbances, 0

    def received(self, time: float, data: bytes) -> None:
        place = self._count
        self._count += len(data)
        for disturbance in reversed(self._disturbances):  # a loss moves what comes after it
            data = disturbance.as_heard(place, data)
        if data:
            self.sink.received(time, data)


class _Noisy(_Filter):
    def __init__(
        self,
        sink: Sink,
        noise: Noise,
        framing: Callable[[], Framing],
        paced: bool,
        on_dropped: Callable[[float, int], object],
    ) -> None:
        super().__init__(sink)
        self._noise, self._framing, self._paced = noise, framing, paced
        self._on_dropped = on_dropped

    @property
    def is_noisy(self) -> bool:
        return True

    def received(self, time: float, data: bytes) -> None:
        framing, survivors = self._framing(), 0
        step = framing.duration if self._paced else 0
        for index, run, error in list(self._noise.apply(data, framing)):
            survivors += len(run)
            if error:
                self.sink.received_error(time + index * step, error, run[0])
            else:
                self.sink.received(time + index * step, run)
        if survivors < len(data):
            self._on_dropped(time, len(data) - survivors)
