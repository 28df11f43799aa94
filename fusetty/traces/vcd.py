"""A trace as the levels that a logic analyser on the port's pins would have recorded."""

import heapq
import re
from collections.abc import Iterator
from typing import TextIO

from vcd import VCDWriter

from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.traces.file import Event, Header

Change = tuple[float, str, int]

_CONSOLE = Framing(115200)  # a console has no wire, so its bytes are drawn like this
_TICKS_PER_BIT = 16
_TIMESCALES = (("1 us", 1e6), ("100 ns", 1e7), ("10 ns", 1e8), ("1 ns", 1e9))
_MARGIN = 0.001  # seconds of quiet at each end


def write_vcd(header: Header, events: list[Event], file: TextIO) -> None:
    events = sorted(events, key=lambda event: float(event["time"]))
    fastest = max((_framing(event).baud for event in events if "data" in event), default=0)
    timescale, rate = next(scale for scale in _TIMESCALES if scale[1] >= _TICKS_PER_BIT * fastest)
    origin = (events[0]["time"] if events else 0) - _MARGIN
    levels = {"tx": 1, "rx": 1} | {name: header.lines.get(name, 0) for name in abi.MODEM_LINES}
    lines = (
        (e["time"], e["event"], int(e["value"])) for e in events if e["event"] in abi.MODEM_LINES
    )
    changes = heapq.merge(_pin("tx", events), _pin("rx", events), lines, key=lambda c: c[0])
    scope = re.sub(r"\W", "_", header.port, flags=re.ASCII) or "port"
    writer = VCDWriter(file, timescale=timescale, date="")
    wires = {
        name: writer.register_var(scope, name, "wire", 1, init) for name, init in levels.items()
    }
    time = origin
    for time, name, level in changes:
        writer.change(wires[name], round((time - origin) * rate), level)
    writer.close(round((time + _MARGIN - origin) * rate))


def _framing(event: Event) -> Framing:
    return Framing.parse(event["format"]) if "format" in event else _CONSOLE


def _pin(pin: str, events: list[Event]) -> Iterator[Change]:
    """Characters that took no time, as without pacing, are drawn one after another."""
    free_at = 0.0
    for event in events:
        start, framing = max(event["time"], free_at), _framing(event)
        if event["event"] == "break" and pin == "tx":
            yield start, pin, 1 - int(event["value"])
            free_at = start + 1 / framing.baud
            continue
        bit = 0
        for frame in _frames(pin, event, framing):
            for level in frame:
                yield start + bit / framing.baud, pin, level
                bit += 1
        if bit:
            free_at = start + bit / framing.baud
            yield free_at, pin, 1


def _frames(pin: str, event: Event, framing: Framing) -> Iterator[list[int]]:
    is_error = event["event"] == "error" and pin == "rx"
    if event["event"] != pin and not is_error:
        return
    kind = event.get("kind") if is_error else None
    for byte in bytes.fromhex(event.get("data", "")):
        levels = framing.levels(byte)
        if kind == LineError.PARITY.value and framing.parity != "N":
            levels[framing.stop_index - 1] ^= 1
        elif kind == LineError.FRAMING.value:
            levels[framing.stop_index :] = [0, 1]
        elif kind == LineError.BREAK.value:
            levels = [0] * (len(levels) + 1) + [1]
        yield levels
