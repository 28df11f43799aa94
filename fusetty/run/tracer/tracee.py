"""One traced thread: what we know of it, and the only code that resumes it."""

import enum
import logging
import time
from collections.abc import Callable, Sequence

from fusetty.host import processes, ptrace, registers
from fusetty.host.log import ignoring
from fusetty.host.ptrace import Steps, Stop, SystemCall
from fusetty.host.syscalls import this_architecture
from fusetty.run.tracer.rules import Cause, cause_of
from fusetty.run.tracer.states import CHANGES, Event, State

log = logging.getLogger(__name__)

Script = Steps[None]  # leads a thread through several stops
Action = Callable[[], object]


class Follow(enum.Enum):
    """A reason to stop a thread at every call. Its children inherit it."""

    NO_LISTENER = "the tracer answers the watched calls"
    SOCKET_TIMEOUT = "its process has a socket with a timeout"
    TIMERFD = "its process may receive a timerfd that has expired in transit"
    SIGNALFD = "its process may read a simulated timer's signal from a signalfd"
    LAST_CLOSE = "it has a port open while one has a backlog"


class Tracee:
    """Others read its public fields, and only its own methods change them."""

    def __init__(self, thread: int, reasons: Sequence[Follow] = ()) -> None:
        self.thread, self.state = thread, State.FREE
        self.stop = Stop(thread, ptrace.INTERRUPT_STATUS)  # the latest; each is a new object
        self.at_entry = False  # whether that stop is at the entry of `call`
        self.call: SystemCall | None = None  # the one that it is in, if we saw it begin
        self.call_began = 0.0
        self.makes_fragile_waits = False
        self.was_nudged = False  # we have interrupted it only to begin following it
        self.in_node_call = False  # which the server is about to end with EINTR
        self._audit = this_architecture().audit
        self._script: Script | None = None
        self._signal = 0  # that it is resumed with
        self._reasons, self._followed_until = set(reasons), 0.0
        self._at_next_stop: list[Action] = []
        self._on_leaving: list[Action] = []

    # What the tracer tells it.

    def stopped(self, stop: Stop) -> None:
        """Take note of a new stop."""
        self.stop, self._signal, self.was_nudged, self.at_entry = stop, stop.signal, False, False
        if stop.at_call or stop.event == ptrace.EVENT_SECCOMP:
            found = ptrace.call_or_result(self.thread, self._audit)
            if not isinstance(found, int):
                self.call, self.call_began, self.at_entry = found, time.monotonic(), True
            elif self.call:
                self.call = SystemCall(*self.call[:3], found)
        while self._at_next_stop:
            self._at_next_stop.pop()()

    def note_fragile_wait(self, number: int, arguments: Sequence[int]) -> None:
        """The listener has seen one begin."""
        self.makes_fragile_waits = True
        if self.state is not State.SCRIPTED:
            self.call, self.call_began = SystemCall(number, arguments), time.monotonic()

    def note_node_call(self) -> None:
        """A server is about to end the call in which the thread waits."""
        self.in_node_call = True
        if registers.END_CALL_TAKES_STOPS and not self.is_followed():
            with ignoring(OSError):
                self.call = processes.await_call(self.thread)

    def leaving_call(self) -> tuple[SystemCall | None, bool]:
        """At a signal's stop: the call that it is leaving, and whether a server has ended it."""
        in_node_call, self.in_node_call = self.in_node_call, False
        return registers.last_call(self.thread, self.call), in_node_call

    def executed(self) -> None:
        """It is stopped at the start of a new program."""
        self._drop_script(Event.EXEC)

    def leave(self) -> None:
        """It has exited, or we have let go of it."""
        self._drop_script(Event.LEAVE)
        for action in self._on_leaving:
            action()

    # Holding, and scripts.

    def hold(self) -> None:
        """Keep it at this call's entry, until `answered`."""
        self._change(Event.HOLD)

    def answered(self) -> None:
        """Undo `hold`. The answer may have scheduled a script in the meantime."""
        if self.state is State.HELD:
            self._change(Event.ANSWER)

    def schedule(self, script: Script) -> None:
        """Have the script begin when it is answered, if it is held, or else at its next stop."""
        if self.state is not State.HELD:
            self.interrupt()
        self._change(Event.SCHEDULE)
        self._script = script

    def begin(self, script: Script | None = None) -> None:
        """Run this script, or the one that is due, up to its first yield."""
        self._change(Event.BEGIN)
        self._script = script or self._script
        self._step(None)

    def advance(self) -> None:
        """Give the script the latest stop."""
        self._step(self.stop)

    def cause(self) -> Cause:
        """Why it has stopped, if that is not at a call."""
        signals = processes.signals(self.thread) if self.stop.signal else None
        return cause_of(self.stop, signals, self.is_wanted)

    def pass_signal(self, number: int) -> None:
        """Resume it from this stop with another signal, or with 0 for none."""
        self._signal = number

    def end_call(self, call: SystemCall, result: int) -> Script:
        """See `registers.end_call`."""
        return registers.end_call(self.stop, call, result)

    def until_entry(self) -> Script:
        """Let it run to its next call, with no mending of the last one on the way."""
        while not (self.at_entry or self.is_wanted):
            yield

    # Making it stop, and letting it run.

    def interrupt(self, then: Action | None = None) -> None:
        """Have it stop soon. `then` is the first thing that is done there."""
        self._at_next_stop += [then] if then else []
        with ignoring(OSError):  # it has died, as we shall hear
            ptrace.interrupt(self.thread)

    def follow(self, reason: Follow) -> None:
        """Have it stop at every call, until `unfollow`."""
        if reason not in self._reasons:
            log.debug("thread %d is followed, since %s", self.thread, reason.value)
            self._nudge()
            self._reasons.add(reason)

    def unfollow(self, reason: Follow) -> None:
        """Nothing happens if it is not followed for that reason."""
        self._reasons.discard(reason)

    def follow_for(self, seconds: float) -> None:
        """Have it stop at every call, for at least so long."""
        self._nudge()
        self._followed_until = max(self._followed_until, time.monotonic() + seconds)

    def is_followed(self) -> bool:
        """Whether it stops at every call."""
        if self._reasons or self.state is State.SCRIPTED:
            return True
        return time.monotonic() < self._followed_until

    def inheritance(self) -> set[Follow]:
        """The reasons to follow a child of it."""
        return self._reasons - {Follow.NO_LISTENER}

    def give_up(self, then: Action) -> None:
        """Another tracer wants it. `then` is called when we have let go."""
        self._on_leaving.append(then)
        self.interrupt()

    @property
    def is_wanted(self) -> bool:
        """Whether `give_up` has been called."""
        return bool(self._on_leaving)

    def resume(self) -> None:
        """From the latest stop. If it is wanted and we can let go here, it is then GONE."""
        if self._on_leaving and self.state is State.FREE:
            if self.at_entry or not self.stop.at_call:
                ptrace.detach(self.thread, self._signal)
                self.leave()
                return
            self.interrupt()  # its call may need mending first
        if self.stop.by_job_control:
            ptrace.listen(self.thread)
            return
        if not (is_followed := self.is_followed()):
            self.call = None
        ptrace.resume(self.thread, self._signal, stop_at_calls=is_followed)

    def _nudge(self) -> None:
        if not (self._reasons or time.monotonic() < self._followed_until):
            self.was_nudged = True
            self.interrupt()

    def _step(self, stop: Stop | None) -> None:
        assert self._script
        try:
            self._script.send(stop) if stop else next(self._script)
        except StopIteration:
            self._drop_script(Event.END)
        except Exception:
            self._drop_script(Event.END)
            raise

    def _drop_script(self, event: Event) -> None:
        self._change(event)
        script, self._script = self._script, None
        if script:
            script.close()

    def _change(self, event: Event) -> None:
        self.state = CHANGES[self.state][event]
