"""Getting the command's watched calls to their answers: by a listener, or else by the tracer."""

import errno
import logging
import os
import select
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from fusetty.errors import Error
from fusetty.host import messages
from fusetty.host.clock import is_simulated
from fusetty.host.log import ignored, ignoring
from fusetty.host.syscalls import NUMBERS, this_architecture
from fusetty.run.calls import disguise, fionread, pty_ioctls, seccomp
from fusetty.run.calls.sigio import Signallers
from fusetty.run.calls.watches import Watch, Watches
from fusetty.run.job import OUR_FAILURE, complain
from fusetty.run.loop import Loop
from fusetty.run.tracer.debuggers import Debuggers
from fusetty.run.tracer.injection import Injector
from fusetty.run.tracer.last_close import LastCloses
from fusetty.run.tracer.passing import SentCopies, can_copy_descriptors
from fusetty.run.tracer.requests import ThreadRequests
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.undumpable import Undumpables

if TYPE_CHECKING:
    from fusetty.run.clock.simulated import SimulatedClock

log = logging.getLogger(__name__)


class Interception:
    """Make it before the command is forked. `on_exit` hears of each child's pid and status."""

    def __init__(
        self,
        loop: Loop,
        on_exit: Callable[[int, int], object],
        more: list[Watch],
        clock: "SimulatedClock | None",
    ) -> None:
        self._loop, self._architecture = loop, this_architecture()
        self._tracer = tracer = Tracer(loop, on_exit)
        # A launcher above us that simulates the clock must keep the command, and does our work.
        self._clock, self._leaves_command = clock, is_simulated()
        tracer.hooks += [clock] if clock else []
        self._injector = Injector(tracer.tracees)
        self._undumpables = Undumpables(self._injector)
        closes = LastCloses(tracer, self._injector, loop)
        tracer.hooks += self._undumpables, closes
        self.verbs = ThreadRequests(tracer, loop, self._undumpables, closes).verbs()
        watches = [
            *(clock.watches(tracer, self._injector) if clock else ()),
            *disguise.watches(),
            *fionread.watches(),
            *pty_ioctls.watches(),
            *Signallers().watches(),
            *tracer.own_watches(),
            *Debuggers(tracer, loop).watches(),
            *more,
        ]
        self._watches = tracer.watches = Watches(self._architecture, self._with_injections(watches))
        self.listener: seccomp.Listener | None = None
        self._ours, self._theirs = messages.pair()

    def submit(self) -> None:
        """In the command, which then waits for `let_go`."""
        self._ours.close()
        try:
            listener = seccomp.install(self._architecture, self._watches)
        except OSError as error:
            messages.refuse(self._theirs, error.strerror, error.errno or 0)
        else:
            messages.send(self._theirs, "listener", fds=[listener])
        if not messages.receive(self._theirs).verb:
            os._exit(OUR_FAILURE)
        if self._clock:
            self._clock.add_filter()

    def take(self, command: int) -> None:
        """Get its listener, and trace it. Raises Error if the host allows too little."""
        self._theirs.close()
        _, refusal, fds = messages.receive(self._ours)
        log.debug("the command has %s", "a listener" if fds else f"no listener: {refusal}")
        if self._leaves_command and not fds:
            return
        if fds:
            self.listener = seccomp.Listener(fds[0])
            self._loop.add_reader(fds[0], self._listen)
        self._tracer.answers_calls = not fds
        try:
            self._tracer.seize(command)
        except OSError as error:
            if self._clock:
                self._ours.close()
                raise Error(
                    f"the simulated clock needs ptrace, which is refused ({error.strerror}); "
                    "allow it, leave the debugger out, or use --clock real"
                ) from None
            if not fds:
                self._ours.close()
                raise Error(_neither(refusal[1] if refusal else 0, error)) from None
            complain(
                f"cannot trace the command ({error.strerror}), so a signal can make its calls fail "
                "with EINTR; allow ptrace, or put a debugger after the --"
            )
        self._injector.note_filters(command, to_come=bool(self._clock))

    def let_go(self) -> None:
        """Let the command go on to its exec."""
        with self._ours, ignoring(OSError):
            messages.send(self._ours, "go")

    def is_over(self) -> bool:
        """Whether all that descend from the command are gone."""
        return self.listener.is_unused() if self.listener else not self._tracer.tracees

    def _with_injections(self, watches: list[Watch]) -> Iterator[Watch]:
        """Where the host keeps us from a thread's memory or descriptors, the thread helps."""
        copies = None if can_copy_descriptors() else SentCopies(self._injector, self._loop)
        for watch in watches:
            if watch.call in disguise.RESULT_POSITIONS:
                yield watch._replace(answer=partial(self._undumpables.answer_stat, watch))
            elif copies and watch.copies:
                yield watch._replace(answer=partial(copies.answer, watch))
            else:
                yield watch

    def _listen(self, events: int) -> None:
        assert self.listener
        if not events & select.POLLIN:
            if events & select.POLLHUP:
                self._loop.remove_reader(self.listener.fd)
            return
        try:
            call = self.listener.receive()
        except OSError as error:  # a signal has taken the call back
            ignored(error)
            return
        if call.thread not in self._tracer.tracees and call.number != NUMBERS["ptrace"]:
            self._tracer.adopt(call.thread)
        watch = self._watches.find(call.number, call.arguments)
        assert watch
        call.answer_with(watch.answer)


def _neither(seccomp_code: int, tracing: OSError) -> str:
    cause = f"this host forbids seccomp listeners ({os.strerror(seccomp_code)})"
    if seccomp_code == errno.EBUSY:
        cause = "this host has a seccomp listener of its own (as WSL2's mirrored networking does)"
    return f"{cause}, and ptrace is refused ({tracing.strerror}); allow one of the two"
