"""The server's loop under a launcher's simulated clock.

The launcher moves time when every thread is asleep. So this loop never sleeps for a true time: it
says when its next timer is due, and waits until it is woken or has something to do.
"""

import contextlib
import math
import os
import select

import trio

from fusetty.engine.clock import Clock
from fusetty.host.clock import NEVER, SECOND, Membership
from fusetty.server.fuse import protocol
from fusetty.server.fuse.tap import Tap
from fusetty.server.loop import Loop, log

_MOST_TURNS = 8  # that trio's other tasks get between two bursts


class _Runnable(trio.abc.Instrument):
    """Knows which tasks wait for their turn."""

    def __init__(self) -> None:
        self.tasks: set[trio.lowlevel.Task] = set()

    def task_scheduled(self, task: trio.lowlevel.Task) -> None:
        self.tasks.add(task)

    def before_task_step(self, task: trio.lowlevel.Task) -> None:
        self.tasks.discard(task)


def _epoll_descriptors() -> list[int]:
    """All of this process's, because trio does not say which is its own."""
    found = []
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/self/fd/{name}") == "anon_inode:[eventpoll]":
                found.append(int(name))
    return found


class SimulatedLoop(Loop):
    """A trip through trio costs several stops in a traced server, so a burst waits by itself."""

    def __init__(self, tap: Tap, clock: Clock, membership: Membership) -> None:
        super().__init__(tap, clock)
        # Neither our work nor a wait for a processor takes any simulated time.
        clock.cpu_time, clock.time_preempted = float, lambda _: 0.0
        self._membership, self._start = membership, membership.now()
        self._runnable, self._trio_has_a_timer = _Runnable(), False
        trio.lowlevel.add_instrument(self._runnable)
        self._poll, trios = select.poll(), _epoll_descriptors()
        self._inputs = select.epoll()
        for fd in (tap.channel.fd, membership.fileno()):
            self._inputs.register(fd, select.EPOLLIN)
            self._poll.register(fd, select.POLLIN)
        for fd in trios:
            self._poll.register(fd, select.POLLIN)

    def catch_up(self) -> None:
        """Bring the server's time up to the launcher's."""
        clock = self._clock
        now = max(clock.now, (self._membership.now() - self._start) / SECOND)
        if now < clock.deadline:
            clock.now = clock.horizon = now
            return
        while True:
            try:
                # The launcher's clock waits for us. Step by step, no line reports that we are late.
                while clock.deadline < now and not self._membership.is_held():
                    clock.run_until(max(clock.deadline, clock.now))
                return clock.run_until(now)
            except Exception:
                log.exception("bug in a timer")

    def _reschedule(self) -> None:
        deadline = self._clock.next_deadline()
        # Round up, or we could be woken just before the deadline.
        self._membership.wake_at(
            NEVER if deadline == math.inf else self._start + int(deadline * (SECOND + 1e-6)) + 1
        )

    async def _wait(self) -> None:
        self._reschedule()
        for _ in range(_MOST_TURNS):
            await trio.lowlevel.checkpoint()
            if not self._runnable.tasks:
                break
        statistics = trio.lowlevel.current_statistics()
        self._trio_has_a_timer = statistics.seconds_to_next_deadline < math.inf
        if self._trio_has_a_timer:
            await trio.lowlevel.wait_readable(self._inputs.fileno())

    def _burst(self) -> None:
        tap, run_queue, membership = self._tap, self._clock.run_queue, self._membership
        requests, wakeups = tap.channel.fd, membership.fileno()
        outbox, dirty = tap.channel.outbox, tap.dirty
        ready = dict(self._poll.poll(0))
        while True:
            if ready.pop(wakeups, 0) and not membership.woken():
                self._poll.unregister(wakeups)
                self._inputs.unregister(wakeups)
            length = ready.pop(requests, 0) and self._device.readinto(tap.buffer)
            self.catch_up()
            if length:
                if outbox or dirty:
                    tap.flush()  # so that the request sees the sizes that the kernel has
                opcode, _, _, _, _, pid = protocol.HEADER.unpack_from(tap.buffer)
                if opcode == protocol.OPEN:
                    membership.name_caller(pid)
                tap.handle(length)
            if run_queue.ready or run_queue.lazy:
                run_queue.run()
            tap.flush()
            if ready or self._runnable.tasks or self._trio_has_a_timer:
                return
            self._reschedule()
            ready = dict(self._poll.poll())
