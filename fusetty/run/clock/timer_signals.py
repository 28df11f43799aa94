"""Sending the signals of timers, so that a program gets them as it would from the kernel.

The kernel queues a signal for each timer, even where another of that number is pending, and counts
overruns until the signal is taken. A signal that we send has neither property. So we keep back one
that would be lost, and complete the siginfo when the program takes it: in a handler, by
sigtimedwait, or from a signalfd.
"""

import ctypes
import logging
import os
import struct
from collections.abc import Callable

from fusetty.host import processes, ptrace
from fusetty.host.log import ignoring
from fusetty.host.ptrace import SystemCall
from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller, Watch, WatchedCall
from fusetty.run.clock.timeline import Countdown, Timeline
from fusetty.run.tracer.tracee import Follow, Script, Tracee

log = logging.getLogger(__name__)

ALARM = -1  # in place of a timer's number, for the one of alarm and setitimer
_SI_TIMER, _SI_KERNEL, _MOST_OVERRUNS, _FIRST_REALTIME = -2, 0x80, 2**31 - 1, 32
# The signal, its code, the timer's number and its overruns, in a siginfo and in a signalfd's.
_SIGINFO, _SIGNALFD_INFO = struct.Struct("i4xi4xii"), struct.Struct("i4xi12xi4xi")
_INFO_SIZE = 128


class SignalTimer:
    """One timer, and the signal that it has outstanding. With signal 0 it sends none."""

    value = origin = 0  # what it sends, and the time on its clock when ours began
    thread: int | None = None  # if it signals one thread, and not the process

    def __init__(self, timeline: Timeline, pid: int, number: int, signal: int) -> None:
        self.pid, self.number, self.signal = pid, number, signal
        self.countdown = Countdown(timeline, self._expire, self._is_unheeded)
        self.expired_at: int | None = None  # while its signal has yet to be taken
        self.is_kept_back = False
        self.is_paused = False  # Linux starts a repeating alarm again when its signal is taken
        self.overruns_taken = self._overruns = 0
        self._now = timeline.now

    def set(self, start: int, value: int, interval: int) -> None:
        """As the calls do: it expires `value` after `start`, and a value of 0 stops it."""
        self.overruns_taken = self._overruns = 0
        self.is_paused = self.is_kept_back = False
        self.countdown.set(start + value if value else None, interval if value else 0)

    def send(self) -> None:
        """Unless the kernel would merge it with one that is pending."""
        may_merge = self.signal < _FIRST_REALTIME and self.number != ALARM
        self.is_kept_back = may_merge and self._is_pending()
        if not self.is_kept_back:
            log.debug("timer %d of process %d sends signal %d", self.number, self.pid, self.signal)
            about = _SIGINFO.pack(self.signal, _SI_TIMER, self.number, 0)
            about = (about + struct.pack("Q", self.value)).ljust(_INFO_SIZE, b"\0")
            call = "rt_tgsigqueueinfo" if self.thread else "rt_sigqueueinfo"
            target = filter(None, (self.pid, self.thread))
            libc.syscall(NUMBERS[call], *target, self.signal, ctypes.c_char_p(about))

    def take(self) -> tuple[int, int, int]:
        """The program takes its signal. The result is the code, number and overruns for that."""
        if self.expired_at is not None:
            self.expired_at, self.overruns_taken = None, min(self._overruns, _MOST_OVERRUNS)
            self.is_paused = False
        if self.number == ALARM:
            return _SI_KERNEL, 0, 0
        return _SI_TIMER, self.number, self.overruns_taken

    def _expire(self, count: int) -> None:
        if self._is_unheeded():
            self._overruns += count
        else:
            self.expired_at, self._overruns = self._now(), count - 1
            self.send()
        self.is_paused = self.number == ALARM

    def _is_unheeded(self) -> bool:
        """A signal can also go unseen by us, as when the program chooses to ignore it."""
        return not self.signal or (self.expired_at is not None and self._is_pending())

    def _is_pending(self) -> bool:
        return processes.is_pending(self.thread or self.pid, self.signal, bool(self.thread))


class TimerSignals:
    """`threads_of` gives the traced threads of a process."""

    threads_of: Callable[[int], list[Tracee]]

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._timers: dict[int, dict[int, SignalTimer]] = {}  # by process, and then by number
        self._signalfd_mask = 0  # of all signalfds, since any process may have inherited one

    def watches(self) -> list[Watch]:
        """For the listener."""
        return [Watch(name, self._note_signalfd) for name in ("signalfd", "signalfd4")]

    def find(self, pid: int, number: int) -> SignalTimer | None:
        """One that has been added."""
        return self._timers.get(pid, {}).get(number)

    def add(self, pid: int, number: int, signal: int) -> SignalTimer:
        """A timer that is stopped."""
        timer = SignalTimer(self._timeline, pid, number, signal)
        self._timers.setdefault(pid, {})[number] = timer
        self._follow_reads(pid)
        return timer

    def remove(self, timer: SignalTimer) -> None:
        """Stop it for good."""
        self._timers[timer.pid].pop(timer.number).set(0, 0, 0)

    def forget(self, pid: int, keep_alarm: bool = False) -> None:
        """The process has ended, or made an exec."""
        for timer in list(self._timers.get(pid, {}).values()):
            if not (keep_alarm and timer.number == ALARM):
                self.remove(timer)
        if not keep_alarm:
            self._timers.pop(pid, None)

    def on_signal(self, tracee: Tracee) -> None:
        """At the stop before a handler."""
        if self._timers and (pid := processes.process_of(tracee.thread)) in self._timers:
            about = bytearray(ptrace.signal_details(tracee.thread))
            if self._take(pid, about, _SIGINFO):
                ptrace.set_signal_details(tracee.thread, bytes(about))

    def on_call(self, tracee: Tracee, call: SystemCall, wait: Script | None) -> Script | None:
        """At a call's entry. The result includes `wait`, the script that the call has so far."""
        if call.number == NUMBERS["rt_sigtimedwait"]:  # a timer may be made while it waits
            return self._mend_result(tracee, call, wait, _SIGINFO)
        if call.number == NUMBERS["read"] and self._signalfd_mask and not wait:
            with ignoring(OSError):
                link = files.link_to(tracee.thread, call.arguments[0])
                if os.readlink(link) == b"anon_inode:[signalfd]":
                    return self._mend_result(tracee, call, None, _SIGNALFD_INFO)
        return wait

    def _mend_result(
        self, tracee: Tracee, call: SystemCall, wait: Script | None, layout: struct.Struct
    ) -> Script:
        if wait:
            yield from wait
        else:
            yield
        ended, caller = tracee.call, Caller(tracee.thread, call.arguments)
        if tracee.at_entry or not ended or ended.number != call.number:
            return
        if ended.result <= 0:
            if not wait and ended.result in ptrace.INTERRUPTED:
                tracee.interrupt()  # for a stop at which the tracer mends the call
            return
        if (pid := processes.process_of(tracee.thread)) not in self._timers:
            return
        start, size = call.arguments[1], _INFO_SIZE if layout is _SIGINFO else ended.result
        for address in range(start, start + size, _INFO_SIZE) if start else ():
            if self._take(pid, about := bytearray(caller.read(address, _INFO_SIZE)), layout):
                caller.write(address, bytes(about))
        self._send_kept_back(pid)

    def _take(self, pid: int, about: bytearray, layout: struct.Struct) -> bool:
        """A signal has been taken. True if it was a timer's, and `about` has been completed."""
        number, code, which, _ = layout.unpack_from(about)
        timer = self.find(pid, which) if code == _SI_TIMER else None
        if timer:
            layout.pack_into(about, 0, number, *timer.take())
        self._send_kept_back(pid)
        return bool(timer)

    def _send_kept_back(self, pid: int) -> None:
        kept = (timer for timer in self._timers[pid].values() if timer.is_kept_back)
        for timer in sorted(kept, key=lambda timer: timer.expired_at or 0):
            timer.send()

    def _note_signalfd(self, request: WatchedCall) -> None:
        self._signalfd_mask |= int.from_bytes(request.read(request.arguments[1], 8), "little")
        self._follow_reads(processes.process_of(request.thread))

    def _follow_reads(self, pid: int) -> None:
        """No filter can pick out the reads of a signalfd, so the process stops at every call."""
        timers = self._timers.get(pid, {}).values()
        if any(self._signalfd_mask << 1 >> timer.signal & 1 for timer in timers):
            for tracee in self.threads_of(pid):
                tracee.follow(Follow.SIGNALFD)
