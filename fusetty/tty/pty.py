"""A pty: two terminals back to back, which live for as long as the master is open."""

import errno
from collections.abc import Callable

from fusetty.engine.calls import Call, Opening
from fusetty.engine.trace_source import TraceSource
from fusetty.errors import refusal
from fusetty.model.dialects import LINUX
from fusetty.model.dialects.dialect import NEW_PTY, Dialect
from fusetty.model.settings import Settings
from fusetty.tty.descriptor import Descriptor
from fusetty.tty.drivers.pty import PtyEnd
from fusetty.tty.lifecycle import Lifecycle
from fusetty.tty.system import System
from fusetty.tty.terminal import Terminal

_RAW = NEW_PTY._replace(iflag=0, oflag=0, lflag=0)


class Slave(Lifecycle):
    """Unlike a serial port, it keeps its input and its session while nobody has it open."""

    def __init__(self, terminal: Terminal, master: Terminal, master_end: PtyEnd) -> None:
        super().__init__(terminal)
        self._master, self._master_end = master, master_end
        terminal.input.enabled = True

    def open(self, call: Call, opening: Opening) -> None:
        if self._master_end.locks_slave or not self.present:
            raise refusal(errno.EIO)
        super().open(call, opening)
        self._tell_master()

    def hang_up(self) -> None:
        self._lose_everything()
        super().hang_up()

    def unplug(self) -> None:
        if not self.terminal.dialect.closed_pty_reads_eof:
            self.terminal.input.set_ending(errno.EIO)  # for the reads that are waiting
        self._lose_everything()
        self.terminal.input.enabled = False
        super().unplug()

    def _lose_everything(self) -> None:
        """A slave can be hung up while it is closed, too."""
        self._cut_off()
        self.terminal.reset()
        self.terminal.configure(self.terminal.defaults)

    def _close(self, descriptor: Descriptor) -> None:
        super()._close(descriptor)
        terminal = self.terminal
        if self.present and not self._is_held():
            if terminal.dialect.last_close_resets:
                terminal.flush_input()
                terminal.configure(terminal.defaults)
            terminal.when_drained(self._tell_master)  # timed delays may still hold some output

    def _is_held(self) -> bool:
        return bool(self.descriptors or self.dead_descriptors)

    def _tell_master(self) -> None:
        gone, reads_eof = not self._is_held(), self.terminal.dialect.closed_pty_reads_eof
        self._master.output.set_refusing(gone and reads_eof)
        self._master.input.set_ending((0 if reads_eof else errno.EIO) if gone else None)

    def _begin_draining(self) -> None:
        self._drained()

    def _shut_down(self) -> None:
        """It goes on receiving, for the next open."""

    def _leader_exited(self) -> None:
        if self.terminal.dialect.leader_exit_hangs_up_pty:
            self._cut_off()
            self._notice_unused()


class Master(Lifecycle):
    def __init__(self, system: System, dialect: Dialect, defaults: Settings) -> None:
        self.end, slave_end = PtyEnd.pair()
        trace = TraceSource(system.clock)
        master = Terminal(system, self.end, LINUX, _RAW, trace)
        master.managed = Terminal(system, slave_end, dialect, defaults, trace)
        super().__init__(master)
        self.slave = Slave(master.managed, master, self.end)
        self.on_gone: list[Callable[[], object]] = []

    def _begin_draining(self) -> None:
        self._drained()

    def _shut_down(self) -> None:
        self.terminal.input.enabled = False
        self.slave.unplug()
        while self.on_gone:
            self.on_gone.pop()()
