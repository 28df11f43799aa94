"""A command's standard input and output."""

import contextlib
import os
import select
import shlex
import shutil
import signal
import subprocess
import tty
from collections.abc import Sequence
from functools import partial

from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.far_ends.attach.line import PortLine
from fusetty.far_ends.attach.peer import (
    PATIENCE,
    READ_SIZE,
    Peer,
    as_words,
    complaint_about,
    queued,
)
from fusetty.host.pidfd import pidfd_open
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.traces.file import Event

_END_OF_FILE = b"\x04"
# The leader of a new session that opens a terminal gets it as its controlling one.
_ON_A_TERMINAL = ["/bin/sh", "-c", 'exec "$@" <>"$0" >&0 2>&0']


class Process(Peer):
    """One that `is_resettable` outlasts its command's exit, and waits for the next reset."""

    def __init__(self, command: Sequence[PathLike], is_resettable: bool, terminal: bool) -> None:
        self._command = as_words(command)
        self._is_resettable, self._has_terminal = is_resettable, terminal
        super().__init__(shlex.join(self._command))
        self._run: _Run | None = None

    def open(self, line: PortLine) -> None:
        super().open(line)
        self.recover()

    def hear(self, event: Event) -> None:
        if self._run and self._run.is_listening:
            super().hear(event)

    def restart(self) -> None:
        self._stop()
        self.recover()

    def recover(self) -> None:
        if self._run and wait_for(self._run.exit, select.POLLIN, 0):
            self._stop()
        self._run = self._run or _Run(self._command, self._has_terminal)

    def untaken(self) -> int:
        run = self._run
        return len(self.backlog) + run.unread() if run and run.is_listening else 0

    def wanted(self) -> dict[int, int]:
        if not (run := self._run):
            return {}
        ending = {run.exit: select.POLLIN} if self._line.has_room() else {}
        return self._events(run.output, run.input) | ending

    def serve(self, ready: dict[int, int]) -> None:
        if not (run := self._run):
            return
        if self.backlog:
            del self.backlog[: run.write(self.backlog)]
        if not (ready.keys() & {run.output, run.exit} and self._line.has_room()):
            return
        has_exited = wait_for(run.exit, select.POLLIN, 0)  # before the read that finds no more
        if data := run.read():
            self._line.give(data)
        elif has_exited:
            status = self._stop()
            if not self._is_resettable:
                self._line.give(partial(self._line.end, complaint_about(self.name, status)))

    def close(self) -> None:
        if self._run:
            self._run.ask_to_end()
        self._stop()

    def _stop(self) -> int:
        run, self._run = self._run, None
        self.backlog.clear()
        return run.kill() if run else 0


class _Run:
    """Its output is a pty, since on a pipe stdio would hold the answers back."""

    def __init__(self, command: list[str], has_terminal: bool) -> None:
        with contextlib.ExitStack() as files:
            self.output, self._terminal = os.openpty()  # we keep both, so only its exit ends it
            files.callback(os.close, self.output)
            files.callback(os.close, self._terminal)
            self._process = _start(command, self._terminal, has_terminal)
            self._pipe = self._process.stdin and files.enter_context(self._process.stdin)
            self.input = self._pipe.fileno() if self._pipe else self.output
            self.exit = pidfd_open(self._process.pid)
            files.callback(os.close, self.exit)
            self._files = files.pop_all()
        os.set_blocking(self.input, False)
        os.set_blocking(self.output, False)
        self.is_listening = True

    def unread(self) -> int:
        return queued(self.input if self._pipe else self._terminal, abi.FIONREAD)

    def read(self) -> bytes:
        try:
            return os.read(self.output, READ_SIZE)
        except BlockingIOError:
            return b""

    def write(self, data: bytes | bytearray) -> int:
        try:
            return os.write(self.input, data)
        except BlockingIOError:
            return 0
        except BrokenPipeError:
            self.is_listening = False
            return len(data)

    def ask_to_end(self) -> None:
        if self._pipe:
            self._pipe.close()
        else:
            self.write(_END_OF_FILE)
        if not wait_for(self.exit, select.POLLIN, PATIENCE):
            self._signal(signal.SIGTERM)
            wait_for(self.exit, select.POLLIN, PATIENCE)

    def kill(self) -> int:
        """Its children too. It is not reaped before that, so the group's id is still its own."""
        with self._files:
            self._signal(signal.SIGKILL)
            return self._process.wait()

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)


def _start(command: list[str], terminal: int, is_its_input: bool) -> subprocess.Popen[bytes]:
    if not is_its_input:
        tty.setraw(terminal)
    elif shutil.which(command[0]):
        command = [*_ON_A_TERMINAL, os.ttyname(terminal), *command]
    stdin = terminal if is_its_input else subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=stdin, stdout=terminal, start_new_session=True)
    except OSError as error:
        raise Error(f"{command[0]}: {error.strerror}; check the command") from None
