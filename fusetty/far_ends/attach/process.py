"""A command's standard input and output."""

import contextlib
import os
import select
import shlex
import signal
import subprocess
import tty
from collections.abc import Sequence
from functools import partial

from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.far_ends.attach.peer import PATIENCE, READ_SIZE, Line, Peer, queued
from fusetty.host.pidfd import pidfd_open
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.text import quote, unknown
from fusetty.traces.file import Event


class Process(Peer):
    """`reset_on` names the line whose rise starts the command afresh."""

    def __init__(self, command: Sequence[PathLike], reset_on: str | None) -> None:
        is_list = isinstance(command, list | tuple) and command
        if not is_list or not all(isinstance(word, str | os.PathLike) for word in command):
            raise Error(f"the command is {quote(command)}; use a list such as ['cat', '-u']")
        if reset_on not in (None, *abi.OUTPUT_LINES):
            raise unknown("line to reset on", reset_on, abi.OUTPUT_LINES)
        self._command, self._reset_on = [os.fspath(word) for word in command], reset_on
        super().__init__(shlex.join(self._command))
        self._run: _Run | None = None

    def open(self, line: Line) -> None:
        super().open(line)
        self._run = _Run(self._command)

    def hear(self, event: Event) -> None:
        if event["event"] == self._reset_on and event["value"]:
            self._stop()
            self._line.discard()
            self._run = _Run(self._command)
        elif self._run and self._run.is_listening:
            super().hear(event)

    def untaken(self) -> int:
        run = self._run
        return (
            len(self.backlog) + queued(run.input, abi.FIONREAD) if run and run.is_listening else 0
        )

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
            if not self._reset_on:
                self._line.give(partial(self._line.end, self._complaint(status)))

    def close(self) -> None:
        if self._run:
            self._run.ask_to_end()
        self._stop()

    def _stop(self) -> int:
        run, self._run = self._run, None
        self.backlog.clear()
        return run.kill() if run else 0

    def _complaint(self, status: int) -> str | None:
        how = f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
        return f"{quote(self.name)} {how}; see its standard error" if status else None


class _Run:
    """Its output is a raw pty, since on a pipe stdio would hold the answers back."""

    def __init__(self, command: list[str]) -> None:
        with contextlib.ExitStack() as files:
            self.output, terminal = os.openpty()  # we keep both, so that only its exit ends it
            files.callback(os.close, self.output)
            files.callback(os.close, terminal)
            tty.setraw(terminal)
            try:
                self._process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=terminal, start_new_session=True
                )
            except OSError as error:
                raise Error(f"{command[0]}: {error.strerror}; check the command") from None
            assert self._process.stdin
            self._stdin = files.enter_context(self._process.stdin)
            self.input, self.exit = self._stdin.fileno(), pidfd_open(self._process.pid)
            files.callback(os.close, self.exit)
            self._files = files.pop_all()
        os.set_blocking(self.input, False)
        os.set_blocking(self.output, False)
        self.is_listening = True

    def read(self) -> bytes:
        try:
            return os.read(self.output, READ_SIZE)
        except BlockingIOError:
            return b""

    def write(self, data: bytearray) -> int:
        try:
            return os.write(self.input, data)
        except BlockingIOError:
            return 0
        except BrokenPipeError:
            self.is_listening = False
            return len(data)

    def ask_to_end(self) -> None:
        self._stdin.close()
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
