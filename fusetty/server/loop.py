"""Requests and timers, run in bursts so that a trip through trio's scheduler is rare."""

import errno
import io
import logging
import math
import os
import select
from time import monotonic, thread_time

import trio

from fusetty.engine.clock import Clock
from fusetty.host import processes
from fusetty.server.fuse.tap import Tap

log = logging.getLogger(__name__)

_BURST = 0.02  # seconds before trio's other tasks get a turn
_LINGER = 0.001  # seconds to wait for the next request before going back to trio
_TIMER_SHARE = 0.005  # seconds of timers between two requests, when the simulation is behind
_TRIO_PRECISION = 0.001
_STREAM_PAUSE = 0.0002  # seconds that lazy work waits for a stream's next write
# A client that was just answered often calls again sooner than a sleeping server could be woken.
_SPIN = 0.00008  # seconds
_LONGEST_BACKOFF = 64  # spins left out after one in vain


class Loop:
    def __init__(self, tap: Tap, clock: Clock) -> None:
        self._tap, self._clock = tap, clock
        self._device = io.FileIO(tap.channel.fd, "r", closefd=False)
        self._origin, clock.cpu_time = monotonic(), thread_time
        clock.time_preempted = processes.time_preempted
        self._sleep = trio.CancelScope()
        self._may_spin = len(os.sched_getaffinity(0)) > 1  # or the client could not run meanwhile
        self._backoff = self._spins_to_skip = 0

    async def run(self) -> None:
        """Serve until the filesystem is unmounted."""
        while True:
            await self._wait()
            try:
                self._burst()
            except OSError as error:
                if error.errno in (errno.ENODEV, errno.ECONNABORTED):
                    return
                if error.errno != errno.ENOENT:  # that one is a request withdrawn as we read it
                    log.exception("bug in the request loop")
            except Exception:
                log.exception("bug in the request loop")

    def catch_up(self) -> None:
        """Bring simulated time up to real time. Other tasks call it before touching a device."""
        clock, now = self._clock, monotonic() - self._origin
        while True:
            try:
                clock.run_until(now, most=1)
            except Exception:
                log.exception("bug in a timer")
            if clock.deadline > now and clock.now == now:
                return
            if monotonic() - self._origin > now + _TIMER_SHARE:
                return

    def settle(self) -> None:
        """Other tasks call this after they have touched a device."""
        try:
            self._clock.run_queue.run()
        except Exception:
            log.exception("bug in a device's work")
        self._tap.flush()
        self._reschedule()

    async def _wait(self) -> None:
        with trio.CancelScope(deadline=self._wake_time()) as self._sleep:
            await trio.lowlevel.wait_readable(self._device)

    def _reschedule(self) -> None:
        self._sleep.deadline = self._wake_time()

    def _wake_time(self) -> float:
        if self._clock.deadline == math.inf:
            return math.inf
        # trio may oversleep by a millisecond, so the burst waits out the last one.
        left = self._origin + self._clock.deadline - monotonic()
        return trio.current_time() + left - 2 * _TRIO_PRECISION

    def _spin(self) -> int | None:
        """Look for the next request for a moment, unless that has been in vain of late."""
        if self._spins_to_skip or not self._may_spin:
            self._spins_to_skip = max(0, self._spins_to_skip - 1)
            return None
        read, buffer, end = self._device.readinto, self._tap.buffer, monotonic() + _SPIN
        while monotonic() < end:
            if length := read(buffer):
                self._backoff = 0
                return length
        self._spins_to_skip, self._backoff = (
            self._backoff,
            min(2 * self._backoff + 1, _LONGEST_BACKOFF),
        )
        return None

    def _burst(self) -> None:
        tap, clock, origin = self._tap, self._clock, self._origin
        read, buffer, relayed = self._device.readinto, tap.buffer, tap.relay.queue
        handle, flush, outbox, dirty = tap.handle, tap.flush, tap.channel.outbox, tap.dirty
        run_queue = clock.run_queue
        ready, lazy = run_queue.ready, run_queue.lazy
        readers = [tap.channel.fd]
        end = monotonic() - origin + _BURST
        length = None
        while True:
            length = read(buffer) or (length and self._spin())
            if lazy and not length and select.select(readers, (), (), _STREAM_PAUSE)[0]:
                length = read(buffer)
            now = monotonic() - origin
            if lazy and not (length and now < min(clock.deadline, end) and tap.goes_on_writing()):
                run_queue.run()
            if now < clock.deadline:
                clock.now = clock.horizon = now
            else:
                self.catch_up()
                flush()  # so that the request sees the sizes that the kernel has
            if length:
                handle(length)
                if ready or (lazy and not (tap.is_streaming and now <= end)):
                    run_queue.run()
            if outbox or dirty:
                flush()
            if relayed or now > end:
                return
            if not length:
                wait = clock.deadline - (monotonic() - origin)
                if wait < 2 * _TRIO_PRECISION:
                    select.select(readers, (), (), max(0, wait))
                elif not select.select(readers, (), (), _LINGER)[0]:
                    return
