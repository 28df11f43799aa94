"""What other processes ask about a thread that we trace. We hang up when we have acted.

"interrupt", from a server: a signal has woken this thread; may I end its call?
"stat", from a server: I am about to tell this thread that a node in /dev is a regular file.
"memory", from a server: nobody may reach its memory. We say "restart" if that will help.
"backlog", from a server: until I hang up, a port has output queued. We say "watching".
"release", from another `fusetty run`: a debugger below me wants this thread.
"""

import logging
import socket
from collections.abc import Callable
from errno import EPERM, ESRCH
from functools import partial

from fusetty.host import messages, processes
from fusetty.host.log import ignoring
from fusetty.host.ptrace import Stop
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls import disguise
from fusetty.run.loop import Loop
from fusetty.run.requests import Verbs
from fusetty.run.tracer.last_close import LastCloses
from fusetty.run.tracer.rules import is_false_alarm
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Tracee
from fusetty.run.tracer.undumpable import Undumpables

log = logging.getLogger(__name__)

_RECHECK = 0.01  # seconds. FUSE reports only a call's first signal, so we look for later ones.


class ThreadRequests:
    """Their one argument is the thread."""

    def __init__(
        self, tracer: Tracer, loop: Loop, undumpables: Undumpables, closes: LastCloses
    ) -> None:
        self._tracer, self._loop, self._undumpables = tracer, loop, undumpables
        self._closes = closes

    def verbs(self) -> Verbs:
        """For the launcher's socket."""
        methods = {
            "interrupt": self._end_call,
            "stat": self._expect_stat,
            "memory": self._open_memory,
            "backlog": self._watch_closes,
            "release": self._release,
        }
        return {verb: partial(self._act, method) for verb, method in methods.items()}

    def _act(self, method: Callable[..., object], asker: socket.socket, thread: int) -> None:
        if tracee := self._tracer.tracees.get(thread):
            method(asker, tracee)
        else:
            with asker:
                messages.refuse(asker, f"the launcher does not trace thread {thread}", ESRCH)

    def _release(self, asker: socket.socket, tracee: Tracee) -> None:
        if not self._tracer.release(tracee, asker.close):
            with asker:
                messages.refuse(asker, "its launcher keeps it on a simulated clock", EPERM)

    def _watch_closes(self, asker: socket.socket, _writer: Tracee) -> None:
        def end(_events: int) -> None:
            self._closes.end_backlog()
            self._loop.remove_reader(asker.fileno())
            asker.close()

        self._closes.begin_backlog()
        self._loop.add_reader(asker.fileno(), end)
        with ignoring(OSError):
            messages.send(asker, "watching")

    def _open_memory(self, asker: socket.socket, tracee: Tracee) -> None:
        with asker:
            if self._undumpables.prepare_restart(tracee.thread):
                messages.send(asker, "restart")

    def _expect_stat(self, asker: socket.socket, tracee: Tracee) -> None:
        call = processes.await_call(tracee.thread)
        if call and call.number == NUMBERS["newfstatat"]:
            tracee.interrupt(partial(disguise.mend_result, tracee.thread, call.arguments[2]))
        asker.close()

    def _end_call(self, asker: socket.socket, tracee: Tracee, since: Stop | None = None) -> None:
        """Not for signals that it ignores: they would cut a write, VMIN or VTIME short."""
        if since is None or since is tracee.stop:  # otherwise the call has ended by itself
            tracee.interrupt()
            with ignoring(OSError):
                by_us = tracee.was_nudged or since is not None
                signals = processes.signals(tracee.thread)
                if is_false_alarm(signals, by_us) and not self._must_stop(tracee):
                    if since is None:
                        log.debug("thread %d ignores its signal, so it waits on", tracee.thread)
                    again = partial(self._end_call, asker, tracee, tracee.stop)
                    self._loop.call_after(_RECHECK, again)
                    return
            tracee.note_node_call()
        asker.close()

    def _must_stop(self, tracee: Tracee) -> bool:
        """For another tracer, or for a stop that its process has begun."""
        siblings = self._tracer.process_of(tracee.thread)
        return tracee.is_wanted or any(each.stop.by_job_control for each in siblings)
