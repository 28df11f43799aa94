"""What serial ports and consoles have in common under ctl/NAME/."""

import json

from fusetty.host import processes
from fusetty.model import abi
from fusetty.model.stty.show import flags_set, line_format, saved_form
from fusetty.server.devices.events import Events
from fusetty.server.devices.far_end.side import FarSide
from fusetty.server.devices.nodes import ControlFile, Directory, StreamNode
from fusetty.server.devices.trace import TraceDevice
from fusetty.tty.states import State

_OPENERS_SHOWN = 64


class Controlled:
    """A terminal with a directory of control files."""

    def __init__(self, name: str, far_side: FarSide, wiring: str) -> None:
        self.name, self.far_side, self.wiring = name, far_side, wiring
        self.lifecycle, self.wire = far_side.lifecycle, far_side.wire
        self.terminal = self.lifecycle.terminal
        self.trace = TraceDevice(self.terminal.trace)
        self.events = Events(self.terminal.clock.run_queue)
        self.directory = Directory(0o700)
        self.directory.children |= {
            "wire": StreamNode(self.wire, 0o600),
            "event": ControlFile(write=self.events.write),
            "status": ControlFile(read=lambda: json.dumps(self.status()) + "\n"),
            "trace": StreamNode(self.trace, 0o400, per_open=True),
            ".history": StreamNode(self.trace.history, 0o400, per_open=True),
            ".far-end": StreamNode(far_side, 0o600, per_open=True),
            ".order": ControlFile(write=far_side.order),
        }

    def status(self) -> dict[str, object]:
        terminal, settings = self.terminal, self.terminal.settings
        openers = [descriptor.pid for descriptor in self.lifecycle.descriptors]
        return {
            "name": self.name,
            "kind": terminal.driver.kind,
            "profile": terminal.dialect.name,
            "wiring": self.wiring,
            "present": self.lifecycle.present,
            "settings": {
                "speed": settings.with_speeds_decoded().ospeed,
                "format": line_format(settings),
                "flags": flags_set(settings),
                "min": settings.cc[abi.VMIN],
                "time": settings.cc[abi.VTIME],
                "stty": saved_form(settings),
            },
            "lines": {},
            "queues": {
                "input": terminal.input.queued(),
                "output": terminal.output.queued(),
                "wire": self.wire.readable(),
                "incoming": self.incoming(),
            },
            "counters": self.counters(),
            "stopped": terminal.stopped,
            "closing": self.lifecycle.state is State.DRAINING,
            "far_ends": len(self.far_side.connections),
            "session": terminal.jobs.session or None,
            "open": [_opener(pid) for pid in openers[:_OPENERS_SHOWN]],
        }

    def incoming(self) -> int:
        """How many bytes written to `wire` are still on their way."""
        return 0

    def counters(self) -> dict[str, int]:
        return {"wire_dropped": self.wire.dropped}

    def end_streams(self) -> None:
        self.wire.end()
        self.trace.end()
        self.far_side.end()


def _opener(pid: int) -> dict[str, object]:
    process = processes.describe(processes.process_of(pid))
    return {"pid": process.pid if process else pid, "command": process and process.command}
