"""When simulated time may move, and how far. Times are in nanoseconds since the start."""

import logging
from collections.abc import Callable

from fusetty.engine.clock import Clock, Timer
from fusetty.host.clock import BASE, LOOKS, MOST_LOOKS, SECOND, time_on
from fusetty.run.clock.computing import Computing, Sample
from fusetty.run.clock.oversleep import Oversleeping

log = logging.getLogger(__name__)

LOOK = 1000  # what reading the clock takes, so that no two readings give the same time
_UNSEEN_LOOKS = 32  # that programs may take from the page before one of them must ask us
SPIN = 200 * LOOK  # a deadline that readings alone have passed by this much does not wait for sleep
# Some programs sleep a day at a time when they have nothing to do. Left to hang at full speed, they
# would soon be at dates that they cannot hold.
FASTEST = 2_000_000  # times the true rate
LAST = 100 * 365 * 86400 * SECOND
_AT_ONCE = SECOND // 1000  # of true time, with which every jump is credited


class Deadline(Timer):
    """`thread` is the one whose wait it ends. That of the wire or of a timer has none."""

    __slots__ = ("action", "length", "thread")
    action: Callable[[], object]
    length: float
    thread: int | None


class Timeline:
    """Its owner says what the processes are doing, by `all_asleep` and `computed`.

    `page` holds the time, for programs and servers to read. `on_change` is called when time may
    have to move sooner than was thought.
    """

    def __init__(
        self,
        true_time: Callable[[], int],
        page: "memoryview[int]",
        on_change: Callable[[], object],
        processors: int = 1,
    ) -> None:
        self._true_time, self._page, self._on_change = true_time, page, on_change
        self._timers, self._computing = Clock(), Computing(processors)
        self._counted = 0  # the time when processor time was last counted
        self._asleep_since: int | None = None  # in true time
        self._is_jumping, self._may_put_off = False, True
        self.holders: set[object] = set()
        self.unheeded: dict[Countdown, None] = {}  # a set that keeps its order
        self.oversleeping = Oversleeping()

    def now(self) -> int:
        """The time, for our own use."""
        return time_on(self._page, self._true_time)

    def look(self) -> int:
        """The time, for a program that asks. One that spins on the clock wakes others on time."""
        if not self.holders:
            self._add(LOOK)
            if self.until_next() < -SPIN:
                self._timers.run_until(self.now(), most=1)
        return self.now()

    def timer(self, action: Callable[[], object], thread: int | None = None) -> Deadline:
        """Give it to `start`. Name the thread if it ends that thread's wait."""
        timer = Deadline(self._timers, lambda: self._expire(timer))
        timer.action, timer.thread = action, thread
        return timer

    def start(self, timer: Deadline, when: float, is_timeout: bool = True) -> None:
        """A time that has passed is due at the next move. The wire's ticks are no timeouts."""
        now = self.now()
        timer.length = when - now
        if timer.thread is None:
            self.oversleeping.timer_set(now)
        else:
            self.oversleeping.wait_began(timer.thread, now, when)
        if when >= LAST:
            timer.cancel()
        else:
            timer.at(when)
            if is_timeout and when > now:
                self._computing.wait_began(timer.thread, timer.length)
        self._on_change()

    def until_next(self) -> float:
        """How far off the next deadline is."""
        return self._timers.next_deadline() - self.now()

    def all_asleep(self) -> bool:
        """Jump to the next deadline, and end that one wait. False if time has stayed."""
        self._computing.rest()
        self._resume_heeded()
        true_time, self._counted = self._true_time(), self.now()
        distance = self._timers.next_deadline() - self._counted
        if self._asleep_since is None:
            self._asleep_since = true_time
        if distance > FASTEST * (true_time - self._asleep_since + _AT_ONCE):
            return False
        self._asleep_since, self._is_jumping = None, True
        self._move(max(0, int(distance)), most=1)
        self._is_jumping = False
        return True

    def computed(self, sample: Sample) -> bool:
        """Let time pass for processor time, but not beyond a deadline. True if one has come."""
        self._asleep_since = None
        self._resume_heeded()
        allowed, before, self._counted = self._computing.allowed(sample), self._counted, self.now()
        by_looks, distance = self._counted - before, max(0, self.until_next())
        step = int(min(max(0, allowed - by_looks), distance))
        # A program that has just read the clock may be about to wait for a deadline based on
        # that reading. So its earlier work is left for the next sample.
        puts_off = bool(by_looks and step and self._may_put_off)
        self._may_put_off = not puts_off and step < distance
        step = 0 if puts_off else step
        self._computing.spend(by_looks + step)
        if puts_off or not allowed:
            return False
        log.debug("%d ns pass while threads %s compute", step, list(sample.awake))
        self._move(step)
        self._count_unheeded()
        return step == distance

    def follow_true_time(self) -> None:
        """While it is held: end the waits that are due."""
        self._resume_heeded()
        self._timers.run_until(self.now())
        self._count_unheeded()

    def hold(self, holder: object) -> None:
        """Run at the true rate until each holder has been released."""
        if not self.holders:
            log.debug("the clock runs at the true rate, for %s", holder)
            self._page[BASE] = (self.now() - self._true_time()) << 1 | 1
        self.holders.add(holder)
        self._on_change()

    def release(self, holder: object) -> None:
        """Undo `hold`."""
        if self.holders == {holder}:
            log.debug("the clock jumps again")
            self._counted, self._asleep_since = self.now(), None
            self._computing.rest()
            self._page[BASE] = (self._counted - self._page[LOOKS]) << 1
        self.holders.discard(holder)
        self._on_change()

    def _expire(self, timer: Deadline) -> None:
        thread, now = timer.thread, self.now()
        if not self._is_jumping:
            if not self.holders:
                self._computing.wait_ran_out(thread, timer.length)
        elif thread is not None:
            extra = self.oversleeping.extra_sleep(thread, now, self._timers.next_deadline())
            self._add(extra)
            self._counted, now = self._counted + extra, now + extra
        self.oversleeping.woke(thread, now)
        self._count_unheeded()
        _guarded(timer.action)

    def _resume_heeded(self) -> None:
        for countdown in list(self.unheeded):
            if not countdown.is_unheeded():
                countdown.resume()

    def _count_unheeded(self) -> None:
        for countdown in list(self.unheeded):
            _guarded(countdown.catch_up)

    def _move(self, step: int, most: float = float("inf")) -> None:
        self._add(step)
        self._counted += step
        self._timers.run_until(self.now(), most)

    def _add(self, step: int) -> None:
        self._page[BASE] += step << 1
        self._page[MOST_LOOKS] = self._page[LOOKS] + _UNSEEN_LOOKS * LOOK


def _guarded(action: Callable[[], object]) -> None:
    """One timer's error must not stop time for all."""
    try:
        action()
    except Exception as error:
        log.exception("a bug of ours has kept a timer from expiring: %r", error)


class Countdown:
    """A timer that may repeat. `on_expiry` is told how many times it has expired.

    `is_unheeded` says whether the program has yet to take the last expiry. Further ones then wake
    nobody, so time does not stop for them: they are counted when it has stopped for something else.
    """

    def __init__(
        self,
        timeline: Timeline,
        on_expiry: Callable[[int], object],
        is_unheeded: Callable[[], bool] = bool,
    ) -> None:
        self._timeline, self._on_expiry, self.is_unheeded = timeline, on_expiry, is_unheeded
        self._timer = timeline.timer(self._expire)
        self._when: int | None = None
        self.interval = 0

    def set(self, when: int | None, interval: int = 0) -> None:
        """None stops it."""
        self._when, self.interval = when, interval
        self.resume(is_timeout=True)

    def resume(self, is_timeout: bool = False) -> None:
        """Have time stop at its next expiry."""
        self._timeline.unheeded.pop(self, None)
        self._timeline.start(self._timer, LAST if self._when is None else self._when, is_timeout)

    def left(self) -> int:
        """It is 0 only if the timer is stopped."""
        if self in self._timeline.unheeded:
            self.catch_up()
        return 0 if self._when is None else max(1, self._when - self._timeline.now())

    def catch_up(self) -> None:
        """Count the expiries up to now."""
        if self._when is not None and (late := self._timeline.now() - self._when) >= 0:
            count = 1 + late // self.interval if self.interval else 1
            self._when = self._when + count * self.interval if self.interval else None
            self._on_expiry(count)

    def _expire(self) -> None:
        was_unheeded = self.interval and self.is_unheeded()
        self.catch_up()
        if was_unheeded and self._when is not None:
            self._timeline.unheeded[self] = None
        else:
            self.resume()
