"""The traced threads: taking them on, meeting their stops, and letting them go."""

import errno
import logging
import os
import signal
import socket
import struct
import time
from collections.abc import Callable
from functools import partial

from fusetty.host import ptrace, registers
from fusetty.host.log import ignored, ignoring
from fusetty.host.ptrace import INTERRUPTED, Stop
from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls.socket_options import TIMEOUT_OPTIONS, has_timeouts, note_timeout
from fusetty.run.calls.timeouts import FRAGILE_WAITS, is_unmarked
from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall, Watches
from fusetty.run.loop import Loop
from fusetty.run.tracer.answers import HeldCall, answer
from fusetty.run.tracer.hooks import Hooks
from fusetty.run.tracer.interruptions import mend
from fusetty.run.tracer.rules import Cause
from fusetty.run.tracer.states import State
from fusetty.run.tracer.tracee import Action, Follow, Tracee

log = logging.getLogger(__name__)

_OPTIONS = ptrace.TRACEFORK | ptrace.TRACEVFORK | ptrace.TRACECLONE | ptrace.TRACEEXEC
_CLONE_UNTRACED = 0x800000
_GUARD = 0.5  # seconds: see _guard_waits
_PROMISE = 1  # seconds for which a thread is kept free for the tracer that asked for it


class Tracer:
    """SIGCHLD must be blocked in every thread. It reaps all of our children, traced or not."""

    watches: Watches

    def __init__(self, loop: Loop, on_exit: Callable[[int, int], object]) -> None:
        self._loop, self._on_exit = loop, on_exit
        self.tracees: dict[int, Tracee] = {}
        self.promised: set[int] = set()
        self.answers_calls = False  # in place of a listener
        self.hooks: list[Hooks] = []
        self._guarded_until = 0.0
        self._children = libc.signalfd(
            -1, struct.pack("Q120x", 1 << signal.SIGCHLD - 1), os.O_CLOEXEC
        )
        loop.add_reader(self._children, self._collect)

    def own_watches(self) -> list[Watch]:
        """What we must see so that a wait which we restart keeps its deadline."""
        found = [
            Watch(name, self._note_wait, tests + is_unmarked(name))
            for name, tests in FRAGILE_WAITS.items()
            if not any(name in hooks.stops_at for hooks in self.hooks)
        ]
        for option in TIMEOUT_OPTIONS:
            tests = Argument(1, socket.SOL_SOCKET), Argument(2, option)
            found.append(Watch("setsockopt", self._follow_process, tests))
        return found

    def seize(self, thread: int) -> None:
        """Trace it and its future children. Raises OSError if we may not."""
        has_filter = any(hooks.stops_at for hooks in self.hooks)
        ptrace.seize(thread, _OPTIONS | (ptrace.TRACESECCOMP | ptrace.EXITKILL) * has_filter)
        log.debug("thread %d is seized", thread)
        self._tracee(thread)
        if self.answers_calls:
            ptrace.interrupt(thread)

    def adopt(self, thread: int) -> None:
        """Take on one that a debugger has left, or that was born while it had the parent."""
        if thread not in self.promised:
            with ignoring(OSError):
                self.seize(thread)

    def release(self, tracee: Tracee, then: Action = lambda: None) -> bool:
        """Let go of it for another tracer, and then call `then`. False if a hook objects."""
        if may := all(hooks.may_release(tracee.thread) for hooks in self.hooks):
            log.debug("thread %d is wanted by another tracer", tracee.thread)
            tracee.give_up(then)
        return may

    def process_of(self, thread: int) -> list[Tracee]:
        """The traced threads of its process. Raises OSError if it has gone."""
        threads = map(int, os.listdir(f"/proc/{thread}/task"))
        return [self.tracees[each] for each in threads if each in self.tracees]

    def _note_wait(self, request: WatchedCall) -> None:
        if tracee := self.tracees.get(request.thread):
            if not tracee.makes_fragile_waits and time.monotonic() < self._guarded_until:
                tracee.follow_for(_GUARD)  # it was left out, since it had made no such wait
            tracee.note_fragile_wait(request.number, request.arguments)

    def _follow_process(self, request: WatchedCall) -> None:
        """A socket's timeout holds for plain reads and writes, which no filter can pick out."""
        if any(note_timeout(request)):
            for tracee in self.process_of(request.thread):
                tracee.follow(Follow.SOCKET_TIMEOUT)

    def _guard_waits(self, tracee: Tracee) -> None:
        """An ignored signal can wake one thread and be taken by another. The first would then
        return EINTR without a stop. So for a while we stop at the ends of the process's waits."""
        threads = self.process_of(tracee.thread)
        if len(threads) > 1 and tracee.cause() is Cause.NOTHING:
            self._guarded_until = time.monotonic() + _GUARD
            for each in threads:
                if each.makes_fragile_waits:
                    each.follow_for(_GUARD)

    def _tracee(self, thread: int) -> Tracee:
        if thread not in self.tracees:
            self.tracees[thread] = Tracee(thread, [Follow.NO_LISTENER] * self.answers_calls)
        return self.tracees[thread]

    def _forget(self, thread: int) -> None:
        if tracee := self.tracees.pop(thread, None):
            tracee.leave()

    def _collect(self, _events: int) -> None:
        """Meet a bounded number of stops, so that a storm of them does not starve the listener."""
        os.read(self._children, 128)
        for _ in range(64):
            try:
                thread, status = os.waitpid(-1, ptrace.ALL_THREADS | os.WNOHANG)
            except ChildProcessError:  # none is left
                return
            if not thread:
                return
            if os.WIFSTOPPED(status):
                self._guarded(self._meet, self._tracee(thread), Stop(thread, status))
            else:
                log.debug("thread %d has ended with status %#x", thread, status)
                self._forget(thread)
                for hooks in self.hooks:
                    hooks.ended(thread)
                self._on_exit(thread, status)
        os.kill(os.getpid(), signal.SIGCHLD)

    def _guarded(self, step: Callable[[Tracee, Stop], object], tracee: Tracee, stop: Stop) -> None:
        """Take the step, and resume the thread whatever goes wrong in it."""
        try:
            if step(tracee, stop):
                return
        except OSError as error:  # it has been killed, or we may not look into it
            ignored(error)
        except Exception as error:
            log.exception("a bug of ours may have made a call fail with EIO: %r", error)
            if tracee.at_entry and tracee.state is State.FREE:
                with ignoring(OSError):
                    tracee.begin(answer(tracee, -errno.EIO))
        try:
            tracee.resume()
        except OSError as error:
            ignored(error)
        if tracee.state is State.GONE:
            log.debug("thread %d is released", thread := tracee.thread)
            del self.tracees[thread]
            self.promised.add(thread)
            self._loop.call_after(_PROMISE, partial(self.promised.discard, thread))

    def _meet(self, tracee: Tracee, stop: Stop) -> bool:
        """True if the thread is to stay there for now."""
        tracee.stopped(stop)
        if stop.signal:
            for hooks in self.hooks:
                hooks.on_signal(tracee)
            self._guard_waits(tracee)
        if (event := stop.event) == ptrace.EVENT_EXEC:
            self._begin_anew(tracee)
        elif event in ptrace.FORK_EVENTS:
            self._meet_child(tracee)
        elif tracee.state is State.SCRIPTED:
            if event == ptrace.EVENT_SECCOMP:  # the script has seen this call's entry already
                return False
            tracee.advance()
        elif tracee.state is State.SCRIPT_DUE:
            tracee.begin()
        elif not (stop.at_call or tracee.at_entry):
            tracee.begin(mend(tracee, self.watches, self._loop))
        elif not tracee.at_entry and (
            tracee.in_node_call or not tracee.call or tracee.call.result in INTERRUPTED
        ):
            tracee.interrupt()  # for a stop at which to mend the call; this one used up any other
        return tracee.at_entry and tracee.state is State.FREE and self._meet_call(tracee)

    def _meet_child(self, parent: Tracee) -> None:
        child = ptrace.event_message(parent.thread)
        log.debug("thread %d has made %d", parent.thread, child)
        for hooks in self.hooks:
            hooks.forked(parent.thread, child)
        if reasons := parent.inheritance():
            with ignoring(ProcessLookupError):  # it may have come and gone already
                ptrace.interrupt(child)
                for reason in reasons:
                    self._tracee(child).follow(reason)

    def _begin_anew(self, tracee: Tracee) -> None:
        log.debug("process %d has made an exec", tracee.thread)
        tracee.executed()
        if Follow.SOCKET_TIMEOUT in tracee.inheritance() and not has_timeouts(tracee.thread):
            tracee.unfollow(Follow.SOCKET_TIMEOUT)
        if (former := ptrace.event_message(tracee.thread)) != tracee.thread:
            self._forget(former)  # a thread that execs takes its leader's number
        for hooks in self.hooks:
            hooks.executed(tracee.thread)
        if registers.is_32_bit(tracee.thread):
            tracee.give_up(lambda: None)  # none of its calls is watched

    def _meet_call(self, tracee: Tracee) -> bool:
        """At its entry. True if the thread is held there."""
        call = tracee.call
        assert call
        for hooks in self.hooks:
            if script := hooks.on_call(tracee):
                tracee.begin(script)
                return False
        if not (self.answers_calls and tracee.stop.at_call):
            return False
        if call.number == NUMBERS["clone"] and call.arguments[0] & _CLONE_UNTRACED:
            # LeakSanitizer attaches from such a child, and we have to see that coming.
            registers.set_arguments(tracee.thread, {0: call.arguments[0] & ~_CLONE_UNTRACED})
        if not (watch := self.watches.find(call.number, call.arguments)):
            return False
        tracee.hold()
        finish = partial(self._answer_soon, tracee, tracee.stop)
        HeldCall(tracee.thread, call, finish).answer_with(watch.answer)
        return True

    def _answer_soon(self, tracee: Tracee, stop: Stop, outcome: Outcome) -> None:
        """From any thread."""
        self._loop.call_soon(partial(self._answer, tracee, stop, outcome))

    def _answer(self, tracee: Tracee, stop: Stop, outcome: Outcome) -> None:
        def give(tracee: Tracee, _stop: Stop) -> None:
            tracee.answered()
            if tracee.state is State.SCRIPT_DUE:
                tracee.begin()
            elif outcome is not None:
                tracee.begin(answer(tracee, outcome))

        if tracee.stop is stop and tracee.state is not State.GONE:  # or an exec has ended it
            self._guarded(give, tracee, stop)
