"""Joining UARTs as a cable says."""

from collections.abc import Mapping

from fusetty.hardware.bus import Bus
from fusetty.hardware.uart import Uart
from fusetty.model.cables import Cable


def connect(cable: Cable, uarts: Mapping[str, Uart]) -> None:
    if cable.kind == "rs485":
        ports = [uarts[name] for name in cable.ports]
        Bus(ports[0].clock, ports, cable.enable == "rts", cable.echo, cable.turnaround)
    for strand in cable.strands():
        near, far = uarts[strand.from_port], uarts[strand.to_port]
        if strand.from_pin == "tx":
            far.cable = near.transmitter.line
            far.cable.add_listener(far.receiver)
            if far is not near:
                far.cable.on_late.append(far.timekeeper.late)
        else:
            near.wired_to[strand.from_pin].append((far, strand.to_pin))
