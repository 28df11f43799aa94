"""A real serial port: data, format, breaks, errors and lines pass through."""

import contextlib
import errno
import os
import select
from collections import deque
from functools import partial

from fusetty.client.port import Port
from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.far_ends.attach.arrivals import Arrivals
from fusetty.far_ends.attach.line import PortLine
from fusetty.far_ends.attach.peer import READ_SIZE, Peer, keep_trying
from fusetty.far_ends.attach.real_port import RealPort
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing
from fusetty.traces.file import Event

_LOOK = 0.01  # seconds between looks at the lines; poll() cannot wait for them
_DRAIN_CHECK = 0.001
_RETRY = 0.1
_LONGEST_HOLD = 0.25  # for which a change is held back, to keep the width of a pulse
_CHANGE_COST = 512  # bytes
_REMEDIES = {
    errno.ENOTTY: "it is not a serial port; give one such as /dev/ttyUSB0",
    errno.EACCES: "permission denied; join the group that owns it, often dialout",
    errno.EBUSY: "it is busy; close the program that has it open",
}


class Device(Peer):
    """A change waits until the data before it has left, and the data after it waits too."""

    can_wait = False  # what a real device sends to a closed port is lost

    def __init__(self, path: PathLike, port: Port, framing: Framing | None) -> None:
        super().__init__(os.fspath(path))
        if os.path.realpath(path) == port.path:
            raise Error(f"{port.name} cannot be its own far end; give another port as the device")
        self._port, self._own_framing = port, framing
        self._real: RealPort | None = None
        self._waiting: deque[tuple[float, Event]] = deque()  # each with when it was heard
        self._waiting_load = 0
        self._wanted: dict[str, Event] = {}  # the latest change of each kind, for a new device
        self._made: dict[str, tuple[float, float]] = {}  # when it was made, and its own time
        self._unplugged = False

    def open(self, line: PortLine) -> None:
        super().open(line)
        try:
            self._connect()
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, f"{error.strerror}; check the device's path")
            raise Error(f"{self.name}: {remedy}") from None

    def hear(self, event: Event) -> None:
        name = event["event"]
        if name == "hello":
            for line in abi.OUTPUT_LINES:
                self.hear(event | {"event": line, "value": event[line]})
        if name in ("hello", "open"):
            self.hear(event | {"event": "settings"})
        elif name in ("data", "settings", "break", *abi.OUTPUT_LINES):
            if name != "data":
                self._wanted[name] = event
            if self._real:
                self._waiting.append((monotonic(), event))
                self._waiting_load += _cost(event)

    def load(self) -> int:
        return len(self.backlog) + self._waiting_load

    def untaken(self) -> int:
        with contextlib.suppress(OSError):
            if self._real and not self._real.has_sent_all():
                return self.load() + self._real.unsent() + 1
        return self.load()

    def wanted(self) -> dict[int, int]:
        return self._events(self._real.fd, self._real.fd) if self._real else {}

    def serve(self, ready: dict[int, int]) -> None:
        try:
            if not self._real and self._unplugged and monotonic() >= (self.wake_at or 0):
                self._connect()
            if self._real:
                self.wake_at = monotonic() + _LOOK
                self._send(self._real)
                self._receive(self._real)
        except OSError:
            self.wake_at = monotonic() + _RETRY
            if self._real:
                self._lose()

    def recover(self) -> None:
        """A simulator's pty goes with it. To the program that is a reset, and not an unplug."""
        if self._real and wait_for(self._real.fd, select.POLLHUP, 0):
            self._disconnect()
            if not keep_trying(self._can_connect):
                self._lose()

    def close(self) -> None:
        """The port is left as it was found."""
        self._disconnect()
        with contextlib.suppress(Error, OSError):  # it may be gone
            self._plug()
            for name in abi.INPUT_LINES:
                self._line.give_now({"line": name, "level": None})

    # Coming and going

    def _connect(self) -> None:
        real = RealPort(self.name)
        try:
            for event in self._wanted.values():
                self._change(real, event)
            counts, levels = real.counts(), real.levels()
        except OSError:
            real.close()
            raise
        self._real, self._arrivals = real, Arrivals(levels, counts)
        self._line.give_now({"patient": True})
        for name, level in levels.items():
            self._line.give_now({"line": name, "level": level})
        self._plug()

    def _can_connect(self) -> bool:
        with contextlib.suppress(OSError):
            self._connect()
        return bool(self._real)

    def _lose(self) -> None:
        self._disconnect()
        self.wake_at = None
        self._line.give_now({"patient": False})  # a program that reads nothing must hear of it too
        self._line.give(partial(self._set_unplugged, True))

    def _disconnect(self) -> None:
        if self._real:
            self._real.close()
        self._real, self._waiting_load = None, 0
        self._waiting.clear()
        self.backlog.clear()

    def _plug(self) -> None:
        if self._unplugged:
            self._set_unplugged(False)

    def _set_unplugged(self, unplugged: bool) -> None:
        self._unplugged = unplugged
        (self._port.unplug if unplugged else self._port.plug)()

    # To the device

    def _send(self, real: RealPort) -> None:
        while True:
            while self._waiting and self._waiting[0][1]["event"] == "data":
                super().hear(self._next())
            if self.backlog:
                with contextlib.suppress(BlockingIOError):
                    del self.backlog[: real.write(self.backlog)]
            if self.backlog or not self._waiting:
                return
            if self._is_too_soon(*self._waiting[0]) or not real.has_sent_all():
                self.wake_at = monotonic() + _DRAIN_CHECK
                return
            self._change(real, event := self._next())
            self._made[event["event"]] = monotonic(), event["time"]

    def _next(self) -> Event:
        _, event = self._waiting.popleft()
        self._waiting_load -= _cost(event)
        return event

    def _is_too_soon(self, heard_at: float, event: Event) -> bool:
        if event["event"] == "settings" or event["event"] not in self._made:
            return False
        made_at, own_time = self._made[event["event"]]
        return monotonic() < min(made_at + event["time"] - own_time, heard_at + _LONGEST_HOLD)

    def _change(self, real: RealPort, event: Event) -> None:
        if event["event"] == "break":
            real.set_break(event["value"])
        elif event["event"] != "settings":
            real.set_line(event["event"], event["value"])
        else:
            hangs_up = event["format"].startswith("0 ")  # and DTR has an event of its own
            framing = real.framing if hangs_up else Framing.parse(event["format"])
            real.set_format(self._own_framing or framing, "crtscts" in event["settings"].split())

    # From the device

    def _receive(self, real: RealPort) -> None:
        """Of what one look finds, lines that rose go before the data, and those that fell after."""
        has_room = self._line.has_room()
        marked = _read(real.fd) if has_room else b""
        levels = real.levels()
        if real.crtscts and "cts" in levels:  # flow control cannot wait behind unread data
            for change in self._arrivals.changes("cts", levels.pop("cts")):
                self._line.give_now(change)
        if not has_room:
            return
        with contextlib.suppress(OSError):  # the next look finds that it has gone
            marked += _read(real.fd)
        self._arrivals.count(real.counts())
        changes = {name: self._arrivals.changes(name, level) for name, level in levels.items()}
        for item in (
            *(change for name in levels if levels[name] for change in changes[name]),
            *self._arrivals.decode(marked, real.framing.parity != "N"),
            *(change for name in levels if not levels[name] for change in changes[name]),
        ):
            self._line.give(item)


def _read(fd: int) -> bytes:
    try:
        data = os.read(fd, READ_SIZE // 2)
    except BlockingIOError:
        return b""
    if not data:
        raise OSError(errno.EIO, "it has hung up")
    return data


def _cost(event: Event) -> int:
    return len(event["data"]) // 2 + 1 if event["event"] == "data" else _CHANGE_COST
