"""The traced threads: taking them on, meeting their stops, and letting them go."""

import contextlib
import os
import signal
import socket
import struct
import time
from collections.abc import Callable
from functools import partial

from fusetty.host import ptrace
from fusetty.host.ptrace import Stop
from fusetty.host.syscalls import NUMBERS, libc, this_architecture
from fusetty.run.calls import disguise
from fusetty.run.calls.socket_options import note_timeout
from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall, Watches
from fusetty.run.loop import Loop
from fusetty.run.tracer import stopped_calls
from fusetty.run.tracer.deadlines import FRAGILE_WAITS, tests_for_listener
from fusetty.run.tracer.guide import Guide
from fusetty.run.tracer.interruptions import mend
from fusetty.run.tracer.registers import CallStop, call_stop
from fusetty.run.tracer.tracee import FOR_GOOD, INTERRUPTED, Tracee

_OPTIONS = ptrace.TRACEFORK | ptrace.TRACEVFORK | ptrace.TRACECLONE | ptrace.TRACEEXEC
_TRACESECCOMP, _EXITKILL = 0x80, 0x100000
_EVENT_EXEC, _EVENT_SECCOMP, _SYSCALL, _CLONE_UNTRACED = 4, 7, 24, 0x800000
_GUARD = 0.5  # seconds
_PROMISE = 1  # seconds for which a thread is kept free for the tracer that asked for it


class Tracer:
    """SIGCHLD must be blocked in every thread. It reaps all of our children, traced or not."""

    watches: Watches

    def __init__(self, loop: Loop, on_exit: Callable[[int, int], object]) -> None:
        self._loop, self._on_exit, self._audit = loop, on_exit, this_architecture().audit
        self.tracees: dict[int, Tracee] = {}
        self.promised: set[int] = set()
        self.answers_calls = False  # in place of a listener
        self.guides: list[Guide] = []
        self._guarded_until = 0.0  # see _guard_waits
        self._children = libc.signalfd(
            -1, struct.pack("Q120x", 1 << signal.SIGCHLD - 1), os.O_CLOEXEC
        )
        loop.add_reader(self._children, self._collect)

    def own_watches(self) -> list[Watch]:
        """What we must see so that a wait which we restart keeps its deadline."""
        found = [
            Watch(name, partial(self._note_wait, name), tests_for_listener(name))
            for name in FRAGILE_WAITS
            if not any(name in guide.stops_at for guide in self.guides)
        ]
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
            tests = Argument(1, socket.SOL_SOCKET), Argument(2, option)
            found.append(Watch("setsockopt", self._follow_process, tests))
        return found

    def seize(self, thread: int) -> None:
        has_filter = any(guide.stops_at for guide in self.guides)
        ptrace.seize(thread, _OPTIONS | (_TRACESECCOMP | _EXITKILL) * has_filter)
        self._tracee(thread)
        if self.answers_calls:
            ptrace.interrupt(thread)

    def adopt(self, thread: int) -> None:
        """Take on one that a debugger has left, or that was born while it had the parent."""
        if thread not in self.promised:
            with contextlib.suppress(OSError):
                self.seize(thread)

    def release(self, tracee: Tracee, then: Callable[[], object]) -> None:
        """Let go of it for another tracer, unless a guide objects. Either way, call `then`."""
        if all(guide.may_release(tracee.thread) for guide in self.guides):
            tracee.on_release.append(then)
            tracee.interrupt()
        else:
            then()

    def process_of(self, thread: int) -> list[Tracee]:
        threads = map(int, os.listdir(f"/proc/{thread}/task"))
        return [self.tracees[each] for each in threads if each in self.tracees]

    def _note_wait(self, name: str, request: WatchedCall) -> None:
        if tracee := self.tracees.get(request.thread):
            now = time.monotonic()
            if not tracee.wait_began and now < self._guarded_until:
                tracee.follow(_GUARD)  # it was left out, since it had made no such wait
            tracee.wait_began = now
            tracee.latest_call = NUMBERS[name], request.arguments[0]

    def _follow_process(self, request: WatchedCall) -> None:
        """A socket's timeout holds for plain reads and writes, which no filter can pick out."""
        if any(note_timeout(request)):
            for tracee in self.process_of(request.thread):
                tracee.follow(FOR_GOOD)

    def _guard_waits(self, tracee: Tracee, stop: Stop) -> None:
        """This thread may go on to take an ignored signal that has woken another, which would then
        return EINTR without a stop. So for a while we see the ends of the others' calls."""
        threads = self.process_of(tracee.thread)
        if len(threads) > 1 and tracee.woke_for_nothing(stop):
            self._guarded_until = time.monotonic() + _GUARD
            for each in threads:
                if each.wait_began:
                    each.follow(_GUARD)

    def _tracee(self, thread: int) -> Tracee:
        if thread not in self.tracees:
            self.tracees[thread] = Tracee(thread, self.answers_calls)
        return self.tracees[thread]

    def _forget(self, thread: int) -> None:
        if tracee := self.tracees.pop(thread, None):
            if tracee.script:
                tracee.script.close()
            for action in tracee.on_release:
                action()

    def _collect(self, _events: int) -> None:
        """Meet a bounded number of stops, so that a storm of them does not starve the listener."""
        os.read(self._children, 128)
        for _ in range(64):
            try:
                thread, status = os.waitpid(-1, ptrace.ALL_THREADS | os.WNOHANG)
            except ChildProcessError:
                return
            if not thread:
                return
            if os.WIFSTOPPED(status):
                self._guarded(self._meet, self._tracee(thread), Stop(thread, status))
            else:
                self._forget(thread)
                for guide in self.guides:
                    guide.ended(thread)
                self._on_exit(thread, status)
        os.kill(os.getpid(), signal.SIGCHLD)

    def _guarded(self, step: Callable[[Tracee, Stop], object], tracee: Tracee, stop: Stop) -> None:
        try:
            step(tracee, stop)
        except OSError:  # it has been killed, or we may not look into it
            tracee.script = None
            with contextlib.suppress(OSError):
                self._resume(tracee, stop)

    def _meet(self, tracee: Tracee, stop: Stop) -> None:
        tracee.stops += 1
        tracee.stopped_by_job_control = stop.by_job_control
        tracee.nudged = tracee.parked = False
        if address := tracee.stat_result_at:
            tracee.stat_result_at = 0
            disguise.mend_result(tracee.thread, address)
        if stop.signal:
            self._guard_waits(tracee, stop)
        if stop.event == _EVENT_SECCOMP:
            if not tracee.script:  # a script has seen this call's entry already
                self._offer(tracee, stop, call_stop(tracee.thread))
        elif stop.event == _EVENT_EXEC:
            self._begin_anew(tracee)
        elif tracee.script:
            stop = self._advance(tracee, stop)
        elif stop.event not in (0, ptrace.EVENT_STOP):
            self._meet_child(tracee)
        elif not stop.at_call:
            tracee.script = mend(tracee, stop, self.watches, self._loop)
            stop = self._advance(tracee, None)
        if stop.at_call and not tracee.script and not self._pass_call_stop(tracee, stop):
            return
        self._resume(tracee, stop)

    def _advance(self, tracee: Tracee, stop: Stop | None) -> Stop:
        assert tracee.script
        try:
            return tracee.script.send(stop) if stop else next(tracee.script)
        except StopIteration as end:
            tracee.script = None
            last: Stop = end.value
            return last

    def _offer(self, tracee: Tracee, stop: Stop, at: CallStop) -> bool:
        """Whether a guide has taken the call on."""
        for guide in self.guides:
            if script := guide.lead(tracee, stop, at):
                tracee.script = script
                self._advance(tracee, None)
                return True
        return False

    def _meet_child(self, parent: Tracee) -> None:
        child = ptrace.event_message(parent.thread)
        for guide in self.guides:
            guide.forked(parent.thread, child)
        if parent.followed_until == FOR_GOOD and not self.answers_calls:
            with contextlib.suppress(ProcessLookupError):  # it may have come and gone already
                ptrace.interrupt(child)
                self._tracee(child).follow(FOR_GOOD)

    def _begin_anew(self, tracee: Tracee) -> None:
        if (former := ptrace.event_message(tracee.thread)) != tracee.thread:
            self._forget(former)  # a thread that execs takes its leader's number
        tracee.followed_until = FOR_GOOD if self.answers_calls else 0
        tracee.script = tracee.next_script = tracee.memory = None
        for guide in self.guides:
            guide.executed(tracee.thread)
        if ptrace.is_32_bit(tracee.thread):
            tracee.on_release.append(lambda: None)  # none of its calls is watched

    def _pass_call_stop(self, tracee: Tracee, stop: Stop) -> bool:
        """False if the thread is to stay there for now."""
        at = call_stop(tracee.thread)
        if not at.entering:
            if at.value in INTERRUPTED or tracee.in_node_call or tracee.on_release:
                tracee.interrupt()  # this stop has used up any interrupt of ours
            return True
        tracee.call_began, tracee.latest_call = time.monotonic(), (at.value, at.arguments[0])
        if at.audit != self._audit or self._offer(tracee, stop, at) or not self.answers_calls:
            return True
        if at.value == NUMBERS["clone"] and at.arguments[0] & _CLONE_UNTRACED:
            # LeakSanitizer attaches from such a child, and we have to see that coming.
            ptrace.set_argument(tracee.thread, 0, at.arguments[0] & ~_CLONE_UNTRACED)
        if not (watch := self.watches.find(at.value, at.arguments)):
            return True
        tracee.parked = True

        def finish(outcome: Outcome) -> None:
            self._loop.call_soon(
                partial(self._guarded, partial(self._unpark, outcome), tracee, stop)
            )

        stopped_calls.StoppedCall(tracee.thread, at.arguments, finish).answer_with(watch.answer)
        return False

    def _unpark(self, outcome: Outcome, tracee: Tracee, stop: Stop) -> None:
        if not tracee.parked:
            return  # another thread has made an exec, and has this number now
        tracee.parked = False
        if outcome is not None:
            tracee.next_script = partial(stopped_calls.answer, outcome)
        self._resume(tracee, stop)

    def _resume(self, tracee: Tracee, stop: Stop) -> None:
        thread = tracee.thread
        if tracee.next_script and not tracee.script:
            tracee.script, tracee.next_script = tracee.next_script(stop), None
            stop = self._advance(tracee, None)
        leaving = tracee.on_release and not tracee.script
        if leaving and (not stop.at_call or call_stop(thread).entering):
            ptrace.detach(thread, stop.signal)
            self.promised.add(thread)
            self._loop.call_after(_PROMISE, partial(self.promised.discard, thread))
            self._forget(thread)
        elif stop.by_job_control:
            ptrace.listen(thread)
        elif tracee.script or tracee.is_followed():
            ptrace.request(_SYSCALL, thread, 0, stop.signal)
        else:
            tracee.call_began, tracee.latest_call = None, (-1, 0)
            ptrace.cont(thread, stop.signal)
