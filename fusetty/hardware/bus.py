"""An RS-485 pair that many ports share.

Two drivers that send at once pull the line low whenever either does. A driver that is on with
nothing to send holds the line high, and drowns the others.
"""

from fusetty.engine.clock import Clock
from fusetty.hardware.data_line import DataLine, Talker
from fusetty.hardware.receiver import Receiver
from fusetty.hardware.transmitter import Phase, Transmitter
from fusetty.hardware.uart import Uart
from fusetty.model import abi


class Bus(DataLine):
    def __init__(
        self, clock: Clock, ports: list[Uart], by_rts: bool, echo: bool, turnaround: float
    ) -> None:
        super().__init__(clock)
        self._ports, self._by_rts, self._echo = ports, by_rts, echo
        self._audiences: dict[Talker, list[Receiver]] = {}
        self._monitors: dict[Talker, list[Receiver]] = {}
        self._colliding: set[Uart] = set()
        for port in ports:
            self.talkers.append(port.transmitter)
            self.add_listener(port.receiver)
            port.transmitter.line = port.cable = self
            self.on_late.append(port.timekeeper.late)
            port.on_rts = self.phase_changed
            port.turnaround = turnaround
            port.set_rs485(port.rs485)
            port.transmitter.keys_driver = True

    def audience(self, talker: Talker) -> list[Receiver]:
        return self._audiences.get(talker, []) + self._monitors.get(talker, [])

    def monitor(self, talker: Talker, listener: Receiver, on: bool) -> None:
        super().monitor(talker, listener, on)
        self._monitors[talker] = [listener] if on else []

    def phase_changed(self) -> None:
        for talker in list(self._audiences):
            talker.launch()  # what began before this moment is heard as things stood then
        driving = [port for port in self._ports if self._is_driving(port)]
        sending = [port for port in self._ports if self._phase_of(port) is Phase.SENDING]
        drowned = any(port not in sending for port in driving)
        hearing = [
            port.receiver for port in self._ports if port not in driving or self._hears_itself(port)
        ]
        before, self._audiences = self._audiences, {}
        for port in sending:
            audience = hearing if port in driving and not drowned else []
            self._audiences[port.transmitter] = audience
            self._switch(port.transmitter, before.get(port.transmitter, []), audience)
        self._count_collisions({port for port in sending if port in driving and len(driving) > 1})
        self.schedule()

    def _is_driving(self, port: Uart) -> bool:
        return port.lines["rts"] if self._by_rts else self._phase_of(port) is not Phase.IDLE

    def _phase_of(self, port: Uart) -> Phase:
        return Phase.IDLE if port.loopback else port.transmitter.phase

    def _hears_itself(self, port: Uart) -> bool:
        return self._echo or bool(port.rs485.flags & abi.SER_RS485_RX_DURING_TX)

    def _switch(self, talker: Transmitter, before: list[Receiver], after: list[Receiver]) -> None:
        """Cut the frame in progress for those who lose it, and give the rest to those who gain."""
        now = self._clock.now
        for listener in set(before).difference(after):
            listener.cut_off(talker, now)
        for waveform in talker.on_the_line():
            rest = waveform.copy()
            rest.since = now
            for listener in set(after).difference(before):
                listener.hear(rest)

    def _count_collisions(self, colliding: set[Uart]) -> None:
        for port in colliding - self._colliding:
            port.counters["collisions"] += 1
            port.trace.emit("error", kind="collision", count=1)
        self._colliding = colliding
