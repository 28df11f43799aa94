"""One open of a terminal: the checks that come before a read, write or ioctl."""

import errno
import signal
from collections.abc import Callable

from fusetty.engine.calls import DEAD, Call, Handle, IoctlShape, Opening
from fusetty.engine.waits import until
from fusetty.errors import refusal
from fusetty.model import abi
from fusetty.model.dialects.dialect import Extra
from fusetty.tty import ioctls
from fusetty.tty.terminal import Terminal


class Descriptor(Handle):
    def __init__(
        self,
        terminal: Terminal,
        pid: int,
        opening: Opening,
        on_close: Callable[["Descriptor"], object],
    ) -> None:
        self.source = self.terminal = terminal
        self.pid, self._opening, self._on_close = pid, opening, on_close
        self.dead = False  # for good, after a hangup

    def read(self, call: Call, size: int) -> None:
        terminal = self.terminal
        if terminal.refusals and not self.dead:
            terminal.refusals.check("read")
        if self.dead:
            call.finish(b"")
        elif terminal.jobs.session and not terminal.jobs.admits(call.pid, signal.SIGTTIN):
            call.fail(errno.EINTR)
        else:
            call.nonblocking |= terminal.never_blocks
            terminal.input.read(call, size)

    def write(self, call: Call, data: bytes) -> None:
        terminal, redirect = self.terminal, self.terminal.redirect
        if self.dead:
            raise refusal(errno.EIO)
        if terminal.refusals:
            terminal.refusals.check("write")
        call.nonblocking |= terminal.never_blocks
        if redirect.console is terminal and (target := redirect.live_target()):
            target.write(call, data)
        elif not terminal.jobs.session or self._may_write(call, data):
            terminal.output.write(call, data)

    def _may_write(self, call: Call, data: bytes) -> bool:
        """If not, the call has been answered or is waiting for the foreground."""
        terminal, jobs, settings = self.terminal, self.terminal.jobs, self.terminal.settings
        if not (settings.lflag & abi.TOSTOP or settings.cflag & abi.LOBLK):
            return True

        def layer_is_blocked() -> bool:
            blocks = terminal.settings.cflag & abi.LOBLK and Extra.LOBLK in terminal.dialect.extras
            return bool(blocks) and jobs.in_background(call.pid)

        if settings.lflag & abi.TOSTOP and not jobs.admits(call.pid, signal.SIGTTOU):
            call.fail(errno.EINTR)
        elif not layer_is_blocked():
            return True
        elif call.nonblocking:
            call.fail(errno.EAGAIN)
        else:
            unblocked = until(lambda: not layer_is_blocked())
            terminal.waits.run(call, unblocked, lambda _: self.write(call, data))
        return False

    def poll(self) -> int:
        return DEAD if self.dead else self.terminal.poll()

    def ioctl_shape(self, command: int) -> IoctlShape:
        if self.dead:
            raise refusal(errno.ENOTTY if command == abi.TIOCSPGRP else errno.EIO)
        return ioctls.find(self.terminal, command).shape

    def ioctl(self, call: Call, command: int, value: int, data: bytes) -> None:
        ioctls.perform(
            ioctls.Request(self.terminal, self, self._opening, call, command, value, data)
        )

    def close(self) -> None:
        self.dead = True
        self._on_close(self)

    def close_time(self) -> float:
        driver = self.terminal.driver
        if not self.terminal.is_closing:
            return 0
        return min(driver.time_to_drain(), driver.closing_wait()) + driver.closing_pause()
