"""Starting the user's commands, waiting for them, and ending all that they leave behind."""

import contextlib
import ctypes
import os
import select
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.explore.command.printed import Printed
from fusetty.host import processes
from fusetty.host.pidfd import pidfd_open

_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """From now on, what a command leaves in the background becomes our child, and can be found."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


class Process:
    """One run of a command, whose output is kept. The end of its block kills its whole family.

    `given` is its standard input. One that runs `beside` another leaves that one the orphans
    from outside its own process group.
    """

    def __init__(
        self,
        words: Sequence[str],
        environment: Mapping[str, str],
        given: bytes = b"",
        beside: bool = False,
    ) -> None:
        self._older, self._is_beside = set(_children(os.getpid())), beside
        with contextlib.ExitStack() as files:
            self.printed = files.enter_context(Printed())
            stdin = subprocess.DEVNULL
            if given:
                stdin = files.enter_context(tempfile.TemporaryFile()).fileno()
                os.pwrite(stdin, given, 0)
            stdout, stderr = self.printed.writers
            try:
                self._popen = subprocess.Popen(
                    words,
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    env=environment,
                    process_group=0,
                )
            except OSError as error:
                raise Error(f"cannot run {words[0]}: {error.strerror}") from None
            self.pid = self._popen.pid
            self.ended = pidfd_open(self.pid)  # readable once it has exited
            files.callback(os.close, self.ended)
            self._files = files.pop_all()

    def wait(self, seconds: float | None) -> int | None:
        """Its status, which is negative for a signal, or None if it is still running by then."""
        if self._popen.returncode is None and not wait_for(self.ended, select.POLLIN, seconds):
            return None
        return self._popen.wait()

    def family(self) -> list[int]:
        """The process if it lives, and all that it has started, even in the background."""
        found = [pid for pid in _children(os.getpid()) if pid not in self._older]
        if self._is_beside:
            found = [pid for pid in found if self.pid in (pid, processes.group_of(pid))]
        for pid in found:
            found += (child for thread in threads_of(pid) for child in _children(pid, thread.name))
        return found

    def threads(self) -> list[Path]:
        """The directories in /proc of its family's threads."""
        return [thread for pid in self.family() for thread in threads_of(pid)]

    def survivors(self) -> list[processes.Process]:
        """Those of its family that have not ended."""
        described = map(processes.describe, self.family())
        return [each for each in described if each and each.state != "Z"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._files:
            while family := self.family():
                for pid in family:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
                self._popen.wait()
                for pid in family:
                    with contextlib.suppress(ChildProcessError):
                        os.waitpid(pid, 0)


def threads_of(pid: int) -> list[Path]:
    """Their directories in /proc."""
    with contextlib.suppress(OSError):
        return list(Path(f"/proc/{pid}/task").iterdir())
    return []


def has_open(pid: int, paths: Sequence[str]) -> bool:
    """Whether the process holds one of these files."""
    return any(path in paths for path in _open_files(pid))


def _open_files(pid: int) -> Iterator[str]:
    with contextlib.suppress(OSError):
        for fd in os.listdir(f"/proc/{pid}/fd"):
            with contextlib.suppress(OSError):
                yield os.readlink(f"/proc/{pid}/fd/{fd}").removesuffix(" (deleted)")


def _children(pid: int, thread: str | None = None) -> list[int]:
    """By default those of the main thread, which is the one that adopts orphans."""
    with contextlib.suppress(OSError):
        listed = processes.read_quietly(f"/proc/{pid}/task/{thread or pid}/children")
        return list(map(int, listed.split()))
    return []
