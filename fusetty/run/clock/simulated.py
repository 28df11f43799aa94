"""The simulated clock of one launcher, joined to its loop and its tracer."""

import errno
import logging
import os
import resource
import socket
import subprocess
from dataclasses import replace
from functools import partial
from time import monotonic_ns

from fusetty.client.servers import start_server
from fusetty.errors import Error
from fusetty.host import processes, ptrace, registers
from fusetty.host.syscalls import this_architecture
from fusetty.model.config.options import Options
from fusetty.run.calls import files, seccomp
from fusetty.run.calls.watches import Answerer, Argument, Later, Outcome, Watch, WatchedCall
from fusetty.run.clock.alarms import Alarms
from fusetty.run.clock.members import Members, Page
from fusetty.run.clock.outside import Outside
from fusetty.run.clock.pacer import Pacer, take_short_turns
from fusetty.run.clock.process_table import PID_COUNTER, ProcessTable
from fusetty.run.clock.readings import Readings
from fusetty.run.clock.timeline import Timeline
from fusetty.run.clock.timer_signals import TimerSignals
from fusetty.run.clock.timerfds import Timerfds
from fusetty.run.clock.vdso import Vdso
from fusetty.run.clock.waits import TIMED_CALLS, Waits
from fusetty.run.loop import Loop
from fusetty.run.tracer.hooks import Hooks
from fusetty.run.tracer.injection import Injector
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Script, Tracee

log = logging.getLogger(__name__)


def require() -> None:
    """Raise Error if the clock cannot be simulated on this kind of machine."""
    this_architecture()
    names = "schedstat", "timers", f"task/{os.getpid()}/children"
    for path in (*(f"/proc/self/{name}" for name in names), PID_COUNTER):
        if not os.path.exists(path):
            raise Error(f"the simulated clock needs {path}, which this kernel lacks")


class SimulatedClock(Hooks):
    """Make it before the command is forked."""

    stops_at = frozenset(TIMED_CALLS)

    def __init__(self, loop: Loop, front: socket.socket) -> None:
        require()
        take_short_turns()
        self._table, page = ProcessTable(), Page()
        self._timeline = timeline = Timeline(
            monotonic_ns, page.words, lambda: self._pacer.look_soon(), len(os.sched_getaffinity(0))
        )
        self._readings = Readings(timeline, page.words)
        self._vdso = Vdso()
        self._signals = TimerSignals(timeline)
        self._alarms = Alarms(timeline, self._readings, self._signals)
        self._timerfds = Timerfds(timeline, self._readings, self._table.processes.keys)
        self._members = Members(loop, timeline, self._table, page, front)
        self._waits = Waits(timeline, self._readings, self._members.servers)
        blind = "this host forbids pidfd_getfd, so the simulated clock cannot wait for TCP"
        outside = Outside(self._table, self._members.devices, partial(_warn, blind))
        self._pacer: Pacer = Pacer(loop, timeline, self._table, outside)

    def watches(self, tracer: Tracer, injector: Injector) -> list[Watch]:
        """For the listener, ahead of all others."""
        self._signals.threads_of = self._timerfds.threads_of = tracer.process_of
        found = self._readings.watches(partial(self._vdso.offer_page, injector=injector))
        found += (*self._alarms.watches(), *self._signals.watches(), *self._timerfds.watches())
        found = [watch._replace(answer=partial(self._answer, watch.answer)) for watch in found]
        for kind in (ptrace.TRACEME, ptrace.ATTACH, ptrace.SEIZE):
            found.append(Watch("ptrace", self._refuse_debugger, (Argument(0, kind),)))
        # The kernel would do a ring's work and keep its timeouts unseen. Programs do without one.
        return [*found, *self._members.watches(), Watch("io_uring_setup", lambda _: -errno.ENOSYS)]

    def add_filter(self) -> None:
        """In the command, once it is traced."""
        seccomp.install_for_tracer(this_architecture(), self._waits.stops)

    def start_server(self, options: Options) -> subprocess.Popen[bytes]:
        """The launcher's own, which is not below the command and so cannot ask for a channel."""
        with files.closing(self._members.channel()) as channel:
            server = start_server(replace(options, clock_channel=channel))
        self._table.add(server.pid, is_ours=True, with_children=True)
        return server

    def start(self, command: int) -> None:
        """From now on time moves, also for those that the command leaves behind."""
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))  # each thread costs descriptors
        self._table.add(command, is_ours=False)
        if launcher_above := processes.tracer_of(os.getpid()):
            self._table.add_launcher(processes.process_of(launcher_above))
        self._pacer.look_soon()

    def on_call(self, tracee: Tracee) -> Script | None:
        if not (call := tracee.call):
            return None
        self._timerfds.on_call(tracee)
        try:
            return self._signals.on_call(tracee, call, self._waits.on_call(tracee, call))
        except PermissionError as error:
            _say_it_is_real(tracee.thread, f"we may not reach into it ({error.strerror})")
            return None

    def on_signal(self, tracee: Tracee) -> None:
        self._signals.on_signal(tracee)

    def forked(self, parent: int, child: int) -> None:
        if processes.process_of(child) == child:
            process = self._table.processes.get(processes.process_of(parent))
            self._table.add(child, is_ours=bool(process and process.is_ours))
        else:
            self._table.add_thread()

    def executed(self, pid: int) -> None:
        self._signals.forget(pid, keep_alarm=True)
        if registers.is_32_bit(pid):
            _say_it_is_real(pid, "it is a 32-bit program")
            return
        try:
            self._vdso.divert(pid)
        except OSError as error:
            if not processes.is_dying(pid):
                _say_it_is_real(pid, f"we may not reach into it ({error.strerror})")

    def ended(self, thread: int) -> None:
        self._table.remove(thread)
        self._vdso.forget(thread)
        self._signals.forget(thread)
        self._members.servers.discard(thread)
        self._pacer.look_soon()

    def may_release(self, thread: int) -> bool:
        _warn("a debugger or a leak checker cannot attach under the simulated clock")
        return False

    def _answer(self, answerer: Answerer, request: WatchedCall) -> Outcome | Later:
        try:
            return answerer(request)
        except PermissionError as error:
            _say_it_is_real(request.thread, f"we may not reach into it ({error.strerror})")
            return None

    def _refuse_debugger(self, request: WatchedCall) -> Outcome:
        target = request.thread if request.arguments[0] == ptrace.TRACEME else request.integer(1)
        is_ours = processes.tracer_of(target) == os.getpid()
        return -errno.EPERM if is_ours and not self.may_release(target) else None


def _say_it_is_real(thread: int, cause: str) -> None:
    if process := processes.describe(processes.process_of(thread)):
        _warn(f"{process.command!r} is not on the simulated clock, since {cause}")


def _warn(message: str) -> None:
    log.warning("%s; use --clock real", message)
