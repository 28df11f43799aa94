"""ctl/.hotplug, which tells launchers of the ports that come and go, and waits for them.

A reader gets a line of JSON with the state of each device, an empty line, and then a line for each
new state and each write to its driver files. By reading again it says that it has acted on all that
it read before. It may write `reserve` and the device names that it has other uses for, `answer`
with the number and errno of a write, or `failed` and the reason.
"""

import errno
import json
import logging
import re
from collections.abc import Callable

from fusetty.engine.calls import READABLE, Call, Handle, Opening
from fusetty.engine.clock import Clock, Timer
from fusetty.errors import refusal
from fusetty.model.text import printable
from fusetty.server.devices.nodes import ControlFile, Directory, Node, StreamNode
from fusetty.server.devices.pipe import Pipe
from fusetty.server.devices.plugging.devices import Devices
from fusetty.server.devices.plugging.driver_files import DriverFiles
from fusetty.server.devices.plugging.pluggable import Pluggable
from fusetty.server.devices.plugging.presence import Plugged

log = logging.getLogger(__name__)

PATIENCE = 5  # seconds for which a launcher may show no progress
UNREAD_LIMIT = 4 << 20  # bytes for each reader; past it the stream ends, and must be opened anew


class Hotplug:
    """The device behind ctl/.hotplug."""

    def __init__(self, devices: Devices, clock: Clock, ctl: Directory) -> None:
        self._devices, self.clock = devices, clock
        self.launchers: list[_Launcher] = []
        self._waiting: list[tuple[dict[_Launcher, int], Callable[[], object]]] = []
        # Launchers bind files from here, where each directory is named after its inode. No other
        # use of these names disturbs the kernel's entries, and a launcher that is behind cannot
        # take a later stay of a port for an earlier one.
        self.served = Directory(0o700, permanent=True)
        self._served_for: dict[Pluggable, set[str]] = {}
        ctl.children[".plugged"] = self.served
        ctl.children[".hotplug"] = StreamNode(self, 0o600, per_open=True)
        devices.listeners.append(self._changed)
        devices.presence.reserved = lambda: (n for each in self.launchers for n in each.reserved)

    def open(self, call: Call, opening: Opening) -> None:
        """Each open is a launcher's."""
        self.launchers.append(_Launcher(self, call.pid))
        call.finish(self.launchers[-1])

    def snapshot(self, launcher: "_Launcher") -> bytes:
        """What it is told first."""
        return b"".join(launcher.line(_state(each)) for each in self._devices.all()) + b"\n"

    def give_way(self, launcher: "_Launcher") -> None:
        """Two mounts may give out one name at once. The port that was not shown gets another."""
        for device in self._devices.all():
            clashing = [p.name for p in device.present().values() if p.device in launcher.reserved]
            for name in clashing:
                self._devices.presence.renumber(name)
            if clashing:
                self._changed(device)
                for marks, _ in self._waiting:
                    marks[launcher] = launcher.told

    def delay(self, file: Node) -> None:
        """Make writes to it return once each launcher has caught up, or been given up on."""
        assert isinstance(file, ControlFile)
        file.after_write = self._when_shown

    def check(self) -> None:
        """Let the writes return that no launcher is behind with."""
        waiting, self._waiting = self._waiting, []
        for marks, done in waiting:
            if any(launcher.is_behind(mark) for launcher, mark in marks.items()):
                self._waiting.append((marks, done))
            else:
                done()

    def _when_shown(self, done: Callable[[], object]) -> None:
        self._waiting.append(({each: each.told for each in self.launchers}, done))
        self.check()

    def _changed(self, device: Pluggable) -> None:
        served = {str(directory.inode): directory for directory in device.served()}
        for name in self._served_for.pop(device, set()) - served.keys():
            del self.served.children[name]
        if served:
            self._served_for[device] = set(served)
        self.served.children |= served
        for file in device.switches():
            self.delay(file)
        if listening := [each for each in self.launchers if each.told]:  # the rest get a snapshot
            state = _state(device)
            for launcher in listening:
                launcher.tell(launcher.line(state))


def _state(device: Pluggable) -> dict[str, object]:
    return {
        "event": "remove" if not device.members else "plug" if device.is_plugged else "unplug",
        "number": device.number,
        "adapter": device.adapter.name,
        "usb": device.usb_state(),
        "ports": [_port_state(*each) for each in device.present().items()],
    }


def _port_state(place: int, plugged: Plugged) -> dict[str, object]:
    rule = plugged.config.rule
    return {
        "port": plugged.name,
        "place": place,
        "inode": plugged.files.inode,
        "device": plugged.device,
        "rdev": plugged.node.rdev,
        "links": rule.links,
        "properties": rule.properties,
        "group": rule.group_for(plugged.adapter),
    }


class _Launcher(Handle):
    source: Pipe

    def __init__(self, hotplug: Hotplug, pid: int) -> None:
        self._hotplug, self._pid, self.source = hotplug, pid, Pipe()
        self.reserved: set[str] = set()
        self.told = self._acted_on = 0  # bytes
        self._awaited = True
        self._timer = Timer(hotplug.clock, self._give_up)
        self._driver_files = DriverFiles(self._pass_on)
        self._files_name = str(self._driver_files.directory.inode)
        hotplug.served.children[self._files_name] = self._driver_files.directory

    def line(self, change: dict[str, object]) -> bytes:
        return json.dumps(change | {"driver_files": self._files_name}).encode() + b"\n"

    def tell(self, lines: bytes) -> None:
        if self.source.ended:
            return
        if self._awaited and self._acted_on == self.told:
            self._timer.after(PATIENCE)
        is_snapshot = not self.told  # which would be as long if the stream were opened anew
        self.told += len(lines)
        self.source.put(lines)
        if self.source.readable() > UNREAD_LIMIT and not is_snapshot:
            self.source.end()

    def is_behind(self, mark: int) -> bool:
        return self._awaited and self._acted_on < mark

    def read(self, call: Call, size: int) -> None:
        if not self.told:
            self.tell(self._hotplug.snapshot(self))
        self._acted_on = self.told - self.source.readable()
        if self._acted_on == self.told:
            self._awaited = True
            self._timer.cancel()
        elif self._awaited:
            self._timer.after(PATIENCE)
        self._hotplug.check()
        self.source.read(call, size)

    def write(self, call: Call, data: bytes) -> None:
        verb, _, rest = data.decode(errors="replace").partition(" ")
        if verb == "reserve":
            self.reserved = set(rest.split())
            self._hotplug.give_way(self)
        elif verb == "answer" and re.fullmatch("[0-9]{1,18} [0-9]{1,2}", rest):
            self._driver_files.answer(*map(int, rest.split()))
        elif verb == "failed":
            log.error("bug in the launcher in process %d: %s", self._pid, printable(rest))
        else:
            raise refusal(errno.EINVAL)
        call.finish(len(data))

    def poll(self) -> int:
        return self.source.poll() if self.told else READABLE

    def close(self) -> None:
        self._timer.cancel()
        self._awaited = False
        self._hotplug.launchers.remove(self)
        del self._hotplug.served.children[self._files_name]
        self._driver_files.fail_all()
        self._hotplug.check()

    def _pass_on(self, request: dict[str, object]) -> bool:
        if is_listening := self._awaited and bool(self.told) and not self.source.ended:
            self.tell(self.line(request))
        return is_listening

    def _give_up(self) -> None:
        log.warning(
            "the launcher in process %d is stuck; its /dev is out of date until it catches up",
            self._pid,
        )
        self._awaited = False
        self._driver_files.fail_all()
        self._hotplug.check()
