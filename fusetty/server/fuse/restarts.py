"""Restarting a call that a signal has interrupted.

FUSE refuses ERESTARTSYS as the reply to a read, write or open. So a tracer holds the caller, we
reply EINTR, and the tracer changes that result. The tracer is `fusetty run` if that has the thread
already, or else a thread of ours, or else a proxy. The server's own thread waits for none of them.
"""

import contextlib
import errno
import os
import select
import socket
import threading
from collections.abc import Callable
from functools import partial

from fusetty.host import launcher, processes, ptrace, restart
from fusetty.server.fuse.channel import Channel, FuseCall, IoctlCall
from fusetty.server.fuse.proxies import Answer, Proxies


class Restarts:
    """`fileno()` polls readable when a tracer is ready; then call `resume()`."""

    def __init__(self, channel: Channel, proxies: Proxies) -> None:
        self._channel, self._proxies = channel, proxies
        self._sockets = select.epoll()
        self._awaited: dict[int, tuple[socket.socket, Callable[[], object]]] = {}
        self._interrupting: FuseCall | None = None
        self.fileno: Callable[[], int] = self._sockets.fileno
        channel.restart = self._restart

    def interrupt(self, call: FuseCall) -> None:
        """A signal has woken the caller. If it is traced, that may be one which it ignores."""
        self.after_tracer(call.pid, partial(self._end, call))

    def resume(self) -> None:
        for fd, _ in self._sockets.poll(0):
            self._sockets.unregister(fd)
            connection, then = self._awaited.pop(fd)
            with connection:
                then()

    def when_readable(self, connection: socket.socket, then: Callable[[], object]) -> None:
        self._awaited[connection.fileno()] = connection, then
        self._sockets.register(connection, select.EPOLLIN)

    def after_tracer(self, pid: int, then: Callable[[], object], verb: str = "interrupt") -> None:
        """`fusetty run` hangs up when it holds the thread. Other tracers do not listen."""
        if connection := launcher.ask_tracer(verb, pid):
            self.when_readable(connection, then)
        else:
            then()

    def _end(self, call: FuseCall) -> None:
        self._interrupting = call
        try:
            if call.on_interrupt and not call.done:
                call.on_interrupt(call)
        finally:
            call.fail(errno.EINTR)  # does nothing if it has been answered
            self._interrupting = None

    def _restart(self, call: FuseCall, reply: bytes) -> None:
        pid, send = call.pid, partial(self._channel.outbox.append, reply)
        signalled = call is self._interrupting  # else job control has signalled its whole process
        if (signalled and isinstance(call, IoctlCall)) or processes.is_dying(pid):
            send()
        elif processes.tracer_of(pid):
            send() if signalled else self.after_tracer(pid, send)
        elif processes.may_trace(pid):
            threading.Thread(target=self._trace, args=(pid, reply), daemon=True).start()
        else:
            self._proxies.ask("restart", pid, _ProxiedRestart(self, send).hear)

    def _trace(self, pid: int, reply: bytes) -> None:
        with contextlib.suppress(OSError):
            try:
                seen = processes.await_call(pid)
                restart.hold(pid)
            finally:
                os.write(self._channel.fd, reply)
            restart.restart(ptrace.next_stop(pid), seen)


class _ProxiedRestart:
    """The proxy answers 0 before each stop, 1 when it holds the caller, and nothing at the end.

    Any of its threads that waits for a child would be told of a stop as if it were an exit. So at
    each 0 we hold those, until the end.
    """

    def __init__(self, restarts: Restarts, send: Callable[[], object]) -> None:
        self._restarts, self._send = restarts, [send]
        self._over = threading.Event()
        self._held: set[int] = set()

    def hear(self, answer: Answer | None) -> bool:
        if answer and answer.numbers == (0,):
            ours, theirs = socket.socketpair()
            threading.Thread(target=self._hold, args=(answer.process, theirs), daemon=True).start()
            self._restarts.when_readable(ours, partial(self._let_proxy_go_on, answer, ours))
            return True
        if self._send:
            self._send.pop()()
        if answer and answer.numbers:
            answer.write.finish(0)
            return True
        self._over.set()
        return False

    def _hold(self, proxy: int, connection: socket.socket) -> None:
        with contextlib.suppress(OSError), connection:
            restart.hold_waiting_threads(proxy, self._held)
            connection.send(b"held")
            self._over.wait()

    def _let_proxy_go_on(self, answer: Answer, connection: socket.socket) -> None:
        if connection.recv(4) and not self._over.is_set():
            answer.write.finish(0)
        else:
            answer.write.fail(errno.EAGAIN)
