"""`--daemon`, for the commands that run a far end until they are stopped."""

import contextlib
import itertools
import os
import select
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator

from fusetty.cli.common import Parser, until_stopped
from fusetty.client.streams import wait_for
from fusetty.host import processes, sockets
from fusetty.host.pidfd import pidfd_open
from fusetty.model.text import printable


def add_daemon_option(parser: Parser) -> None:
    """Give its value to serving()."""
    parser.add_argument(
        "--daemon", action="store_true", help="return once it is ready, and print its process id"
    )


@contextlib.contextmanager
def serving(daemon: bool) -> Iterator[Callable[..., None]]:
    """Gives a function to call once, with the lines that say that the far end is ready.

    SIGINT and SIGTERM end the block. With `daemon` it runs in a child, so enter it before any
    thread starts. This process then exits when the child is ready, or with the child's failure.
    """
    with until_stopped():
        yield _fork() if daemon else _say


def _say(*lines: str) -> None:
    print(*map(printable, lines), sep="\n", flush=True)


def _fork() -> Callable[..., None]:
    launched = _launched_command()
    reader, writer = os.pipe()
    if child := os.fork():
        os.close(writer)
        try:
            is_ready = os.read(reader, 1)
        except KeyboardInterrupt:
            os.kill(child, signal.SIGTERM)
            is_ready = b""
        os._exit(0 if is_ready else abs(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) or 1)
    os.close(reader)
    os.setsid()
    nowhere, errors = os.open(os.devnull, os.O_RDWR), sys.stderr
    # Whoever reads a pipe would wait for the daemon and its children, so they must not hold one.
    if not (os.isatty(2) or stat.S_ISREG(os.fstat(2).st_mode)):
        sys.stderr = open(os.dup(2), "w", errors="backslashreplace")  # noqa: SIM115
        os.dup2(nowhere, 2)

    def ready(*lines: str) -> None:
        _say(*lines, f"pid {os.getpid()}")
        if sys.stderr is not errors:
            sys.stderr.close()
            sys.stderr = errors
        for fd in map(int, os.listdir("/proc/self/fd")):
            with contextlib.suppress(OSError):
                if fd != 2 and os.get_inheritable(fd):
                    os.dup2(nowhere, fd)
        if launched is not None:
            threading.Thread(target=_stop_after, args=[launched], daemon=True).start()
        os.write(writer, b"\n")
        os.close(writer)

    return ready


def _launched_command() -> int | None:
    """A pidfd of the command of the `fusetty run` above us, whose mount would wait for a daemon."""
    line = [os.getpid()]
    while line[-1] > 1 and (process := processes.describe(line[-1])):
        line.append(process.parent)
    for child, parent in itertools.pairwise(line):
        if sockets.is_launcher(parent):
            return pidfd_open(child)
    return None


def _stop_after(pidfd: int) -> None:
    wait_for(pidfd, select.POLLIN, None)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
