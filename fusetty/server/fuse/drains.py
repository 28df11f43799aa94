"""The server's side of a last close that waits for the drain. See run/tracer/last_close.py.

FUSE tells us of a close only after it has returned, and a launcher that watched every close would
slow all programs. So we tell it when a port has a backlog of output, and it watches only meanwhile.
"""

import socket
from collections.abc import Callable
from functools import partial

from fusetty.engine.calls import Call
from fusetty.engine.clock import Clock, Timer
from fusetty.engine.waits import Steps, until
from fusetty.host import launcher, sockets
from fusetty.server.fuse.channel import IoctlCall, WriteCall
from fusetty.server.fuse.files import File
from fusetty.server.fuse.protocol import OUT_U32
from fusetty.server.fuse.restarts import Restarts
from fusetty.tty.descriptor import Descriptor
from fusetty.tty.terminal import Terminal

_WORTH_WAITING = 0.01  # seconds of output
_LINGER = 1.0  # seconds for which a backlog outlasts its output, as another write may follow
_BITS_PER_FRAME = 10


class SerialWriteCall(WriteCall):
    """A write that may leave a backlog. It then returns only when its launcher is watching."""

    __slots__ = ("before_reply", "file", "tell_launcher")
    before_reply: Callable[[], object]
    file: File
    tell_launcher: Callable[[File, int, Callable[[], object]], bool]

    def finish(self, result: int) -> None:
        if self.done:
            return
        self.before_reply()
        reply = partial(self.channel.outbox.append, OUT_U32.pack(24, 0, self.unique, result))
        if self.tell_launcher(self.file, self.pid, reply):
            self.settle()
        else:
            super().finish(result)


class _Backlog(Call):
    """While it lasts, we keep a connection to each launcher that has a writer.

    It waits for the drain as a call does, since a timer would keep a simulated clock running.
    """

    def __init__(self, timer: Timer) -> None:
        self.pid, self._timer = 0, timer
        self.writers: set[int] = set()
        self.launchers: dict[int, socket.socket] = {}

    def finish(self, result: object) -> None:
        self._timer.after(_LINGER)

    def fail(self, code: int) -> None:
        self._timer.after(_LINGER)

    def stop_lingering(self) -> None:
        if self._timer.ticket:
            self._timer.soon()


class Drains:
    """Tells launchers of backlogs, and answers the ioctl that they put before a last close."""

    def __init__(self, restarts: Restarts, clock: Clock) -> None:
        self._restarts, self._clock = restarts, clock
        self._backlogs: dict[Terminal, _Backlog] = {}

    def tell_launcher(self, file: File, pid: int, then: Callable[[], object]) -> bool:
        """After a write. If this returns True, `then` is called once the launcher has heard."""
        terminal = file.watch.source
        assert isinstance(terminal, Terminal)
        backlog = self._backlogs.get(terminal)
        if (backlog and pid in backlog.writers) or not _is_slow_to_drain(terminal):
            return False
        if not backlog:
            timer = Timer(self._clock, partial(self._check, terminal))
            backlog = self._backlogs[terminal] = _Backlog(timer)
            timer.after(_LINGER)
        backlog.writers.add(pid)
        if not (connection := launcher.ask_tracer("backlog", pid)):
            return False
        if (supervisor := sockets.peer_of(connection).pid) not in backlog.launchers:
            backlog.launchers[supervisor] = connection.dup()
        self._restarts.when_readable(connection, then)
        return True

    def before_close(self, call: IoctlCall, file: File, give_up: bool) -> None:
        """Wait as the close of this file would, or else let that close discard the output."""
        terminal = file.watch.source
        if not (isinstance(terminal, Terminal) and _is_last(file)):
            call.finish(b"")
        elif give_up:
            terminal.close_waits = False
            call.finish(b"")
        else:
            terminal.waits.run(call, self._drain(terminal, file))

    def closed(self, file: File) -> None:
        """Once a port's last file has gone, no other write is about to follow."""
        terminal = file.watch.source
        if isinstance(terminal, Terminal) and terminal in self._backlogs and not file.watch.files:
            self._backlogs[terminal].stop_lingering()

    def _drain(self, terminal: Terminal, file: File) -> Steps[bytes]:
        if terminal.stopped_by_call or terminal.dialect.last_close_resets:
            return b""  # the close will not wait for this output
        closing_wait = Timer(self._clock, terminal.wake)
        closing_wait.after(terminal.driver.closing_wait())
        try:
            yield lambda: terminal.output.drained() or not closing_wait.ticket
        finally:
            closing_wait.cancel()
        if not terminal.output.drained() and _is_last(file):
            terminal.close_waits = False
        return b""

    def _check(self, terminal: Terminal) -> None:
        if terminal.output.drained():
            for connection in self._backlogs.pop(terminal).launchers.values():
                connection.close()
        else:
            terminal.waits.run(self._backlogs[terminal], until(terminal.output.drained))


def is_serial(file: File) -> bool:
    """Whether its output can take time to leave."""
    return isinstance(file.handle, Descriptor) and file.handle.terminal.driver.has_wire


def _is_last(file: File) -> bool:
    return [each for each in file.watch.files if not each.handle.dead] == [file]


def _is_slow_to_drain(terminal: Terminal) -> bool:
    if terminal.output.drained():
        return False
    seconds = terminal.driver.time_to_drain()  # of what is free to leave, so 0 on a stopped line
    bits = terminal.output.queued() * _BITS_PER_FRAME
    return not 0 < seconds < _WORTH_WAITING or bits > terminal.settings.ospeed * _WORTH_WAITING
