"""What other processes ask about a thread that we trace. We answer by closing the connection.

"TID", from a server: this thread's call has been interrupted; may I end it?
"stat TID", from a server: I am about to tell this thread that a node in /dev is a regular file.
"release TID", from another `fusetty run`: a debugger below me wants this thread.
"""

import contextlib
import os
import re
import socket
import struct
from functools import partial

from fusetty.host import processes, ptrace
from fusetty.run.calls.syscalls import NUMBERS
from fusetty.run.loop import Loop
from fusetty.run.tracer.registers import IS_X86
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Tracee

_RECHECK = 0.01  # seconds. A thread that FUSE has interrupted once reports no further signal.


class Petitions:
    def __init__(self, tracer: Tracer, loop: Loop) -> None:
        self._tracer, self._loop = tracer, loop
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self._socket.bind(ptrace.tracer_address(os.getpid()))
        self._socket.listen(socket.SOMAXCONN)
        loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self, _events: int) -> None:
        with contextlib.suppress(OSError):
            asker = self._socket.accept()[0]
            asker.setblocking(False)
            self._loop.add_reader(asker.fileno(), partial(self._read, asker))

    def _read(self, asker: socket.socket, _events: int) -> None:
        try:
            words = re.fullmatch(rb"(release |stat )?(\d+)", asker.recv(32))
            tracee = words and self._tracer.tracees.get(int(words[2]))
            if not (words and tracee):
                self._close(asker)
            elif not words[1]:
                self._end_call(asker, tracee)
            elif words[1] == b"stat ":
                _expect_stat(tracee)
                self._close(asker)
            elif _user(asker) in (0, os.geteuid()):
                self._tracer.release(tracee, partial(self._close, asker))
            else:
                self._close(asker)
        except OSError:
            self._close(asker)

    def _end_call(self, asker: socket.socket, tracee: Tracee, held_at: int | None = None) -> None:
        """Not for signals that it ignores: they would cut a write, VMIN or VTIME short."""
        if held_at in (None, tracee.stops):  # otherwise the call has ended by itself
            tracee.interrupt()
            with contextlib.suppress(OSError):
                pending, ignored = tracee.signals()
                harmless = not pending & ~ignored and (
                    pending or tracee.nudged or held_at is not None
                )
                if harmless and not self._is_wanted(tracee):
                    again = partial(self._end_call, asker, tracee, tracee.stops)
                    self._loop.call_after(_RECHECK, again)
                    return
            if not IS_X86 and (call := processes.await_call(tracee.thread)):
                tracee.latest_call = call.number, call.arguments[0]
            tracee.in_node_call = True
        self._close(asker)

    def _is_wanted(self, tracee: Tracee) -> bool:
        """By another tracer, or for a stop that its process has begun."""
        siblings = self._tracer.process_of(tracee.thread)
        return bool(tracee.on_release) or any(each.stopped_by_job_control for each in siblings)

    def _close(self, asker: socket.socket) -> None:
        if asker.fileno() >= 0:
            self._loop.remove_reader(asker.fileno())
            asker.close()


def _expect_stat(tracee: Tracee) -> None:
    call = processes.await_call(tracee.thread)
    if call and call.number == NUMBERS["newfstatat"]:
        tracee.stat_result_at = call.arguments[2]
        tracee.interrupt()


def _user(asker: socket.socket) -> int:
    credentials = asker.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int(struct.unpack("iII", credentials)[1])
