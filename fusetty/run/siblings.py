"""Starting another launcher beside this one, for a command that wants a clock of its own.

The front does it, since it alone is outside the filter and the namespaces. It forks a keeper, which
is the parent of the new front, and which talks to client/own_clock.py.
"""

import contextlib
import fcntl
import marshal
import os
import select
import signal
import socket
from collections.abc import Callable

from fusetty.client.own_clock import MOST_FDS, Order
from fusetty.host.pidfd import pidfd_open
from fusetty.run.job import OUR_FAILURE, Job


def start(asker: int, run: Callable[[Job], int]) -> None:
    """Return at once. `asker` is a socket, which is closed here. `run` is the front's."""
    if os.fork() == 0:
        try:
            os.setsid()  # the keyboard's signals come by way of the asker
            os.closerange(0, asker)
            os.closerange(asker + 1, os.sysconf("SC_OPEN_MAX"))
            _keep(socket.socket(fileno=asker), run)
        finally:
            os._exit(0)
    os.close(asker)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that keepers need not be waited for


def _keep(asker: socket.socket, run: Callable[[Job], int]) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    size, fds, _, _ = socket.recv_fds(asker, 8, MOST_FDS)
    order = Order(*marshal.loads(asker.recv(int(size), socket.MSG_WAITALL)))
    if (front := os.fork()) == 0:
        code = OUR_FAILURE
        try:
            asker.close()
            _take_over(order, *fds)
            code = run(Job(order.command, None, None, None, {}, dev=order.dev, clock="simulated"))
        finally:
            os._exit(code)
    for fd in fds:
        os.close(fd)
    both = [asker.fileno(), ended := pidfd_open(front)]
    with contextlib.suppress(OSError):
        while ended not in select.select(both, [], [])[0] and (told := asker.recv(1)):
            os.kill(front, told[0])
    os.kill(front, signal.SIGKILL)  # it has ended already, unless the asker has been killed
    asker.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(front, 0)[1]))


def _take_over(order: Order, directory: int, *fds: int) -> None:
    """Make the asker's directory, environment and descriptors ours."""
    os.fchdir(directory)
    os.environb.clear()
    os.environb.update(order.environment)
    above = max(directory, *fds, *order.fds) + 1
    copies = [fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, above) for fd in fds]
    os.closerange(0, above)
    for copy, number in zip(copies, order.fds, strict=True):
        os.dup2(copy, number)
        os.close(copy)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
