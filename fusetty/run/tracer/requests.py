"""What other processes ask about a thread that we trace. We hang up when we have acted.

"interrupt TID", from a server: a signal has woken this thread; may I end its call?
"stat TID", from a server: I am about to tell this thread that a node in /dev is a regular file.
"memory TID", from a server: nobody may reach its memory. We say "restart" if that will help.
"backlog TID", from a server: until I hang up, a port has output queued. We say "watching".
"release TID", from another `fusetty run`: a debugger below me wants this thread.
"""

import socket
from collections.abc import Callable
from functools import partial

from fusetty.host import launcher, processes, sockets
from fusetty.host.log import ignoring
from fusetty.host.ptrace import Stop
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls import disguise
from fusetty.run.loop import Loop
from fusetty.run.tracer.last_close import LastCloses
from fusetty.run.tracer.rules import is_false_alarm
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Tracee
from fusetty.run.tracer.undumpable import Undumpables

_RECHECK = 0.01  # seconds. A thread that FUSE has interrupted once reports no further signal.


class Requests:
    """Listens on the launcher's tracer socket, in the supervisor's loop."""

    def __init__(
        self, tracer: Tracer, loop: Loop, undumpables: Undumpables, closes: LastCloses
    ) -> None:
        self._tracer, self._loop, self._undumpables = tracer, loop, undumpables
        self._closes = closes
        self._verbs: dict[bytes, Callable[[socket.socket, Tracee], object]] = {
            b"interrupt": self._end_call,
            b"stat": self._expect_stat,
            b"memory": self._open_memory,
            b"backlog": self._watch_closes,
            b"release": self._release,
        }
        self._socket = sockets.listen(launcher.TRACER)
        self._socket.setblocking(False)
        loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self, _events: int) -> None:
        with ignoring(OSError):
            asker = sockets.accept(self._socket)
            asker.setblocking(False)
            self._loop.add_reader(asker.fileno(), partial(self._read, asker))

    def _read(self, asker: socket.socket, _events: int) -> None:
        try:
            verb, thread = asker.recv(32).split()
            self._verbs[verb](asker, self._tracer.tracees[int(thread)])
        except (OSError, ValueError, KeyError):
            self._close(asker)

    def _release(self, asker: socket.socket, tracee: Tracee) -> None:
        self._tracer.release(tracee, partial(self._close, asker))

    def _watch_closes(self, asker: socket.socket, _writer: Tracee) -> None:
        def end(_events: int) -> None:
            self._closes.end_backlog()
            self._close(asker)

        self._closes.begin_backlog()
        self._loop.add_reader(asker.fileno(), end)
        with ignoring(OSError):
            asker.send(b"watching")

    def _open_memory(self, asker: socket.socket, tracee: Tracee) -> None:
        if self._undumpables.prepare_restart(tracee.thread):
            asker.send(b"restart")
        self._close(asker)

    def _expect_stat(self, asker: socket.socket, tracee: Tracee) -> None:
        call = processes.await_call(tracee.thread)
        if call and call.number == NUMBERS["newfstatat"]:
            tracee.interrupt(partial(disguise.mend_result, tracee.thread, call.arguments[2]))
        self._close(asker)

    def _end_call(self, asker: socket.socket, tracee: Tracee, since: Stop | None = None) -> None:
        """Not for signals that it ignores: they would cut a write, VMIN or VTIME short."""
        if since is None or since is tracee.stop:  # otherwise the call has ended by itself
            tracee.interrupt()
            with ignoring(OSError):
                by_us = tracee.was_nudged or since is not None
                signals = processes.signals(tracee.thread)
                if is_false_alarm(signals, by_us) and not self._must_stop(tracee):
                    again = partial(self._end_call, asker, tracee, tracee.stop)
                    self._loop.call_after(_RECHECK, again)
                    return
            tracee.note_node_call()
        self._close(asker)

    def _must_stop(self, tracee: Tracee) -> bool:
        """For another tracer, or for a stop that its process has begun."""
        siblings = self._tracer.process_of(tracee.thread)
        return tracee.is_wanted or any(each.stop.by_job_control for each in siblings)

    def _close(self, asker: socket.socket) -> None:
        if asker.fileno() >= 0:
            self._loop.remove_reader(asker.fileno())
            asker.close()
