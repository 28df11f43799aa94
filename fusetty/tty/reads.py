"""Read calls, served one at a time in the order they came."""

import errno
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from fusetty.engine.calls import Call
from fusetty.engine.clock import Clock, Timer
from fusetty.engine.waits import blame
from fusetty.host import processes
from fusetty.model import abi
from fusetty.model.settings import Settings

_ANY_SIZE = 1 << 30


class Supply(Protocol):
    take: Callable[[int], bytes | None]  # None if nothing is readable, and no bytes for an EOF
    wake: Callable[[], None]

    def put_back(self, data: bytes) -> None: ...
    def more_is_coming(self) -> bool: ...


class Rule(NamedTuple):
    """When a read is over. Canonical mode and the four MIN and TIME cases differ only in this."""

    minimum: int = 1
    maximum: int = _ANY_SIZE
    timeout: float | None = None
    between_bytes: float = 0

    @staticmethod
    def of(settings: Settings, largest_min: int) -> "Rule":
        minimum, seconds = settings.cc[abi.VMIN], settings.cc[abi.VTIME] / 10
        if settings.lflag & abi.ICANON:
            return Rule(minimum=0)  # an EOF is enough
        if not minimum:
            return Rule(timeout=seconds)
        return Rule(minimum, largest_min if minimum > largest_min else _ANY_SIZE, None, seconds)


class Reads:
    def __init__(self, clock: Clock, supply: Supply) -> None:
        self._supply = supply
        self._timer = Timer(clock, self._time_out)
        self.waiting: deque[tuple[Call, int]] = deque()
        self.rule = Rule()  # for the reads that begin from now on
        self.ending: int | None = None  # 0 or an errno, once the far end is gone
        self.never_blocks = False  # then a timeout is EAGAIN too
        # The state of the oldest call:
        self._rule: Rule | None = None
        self._got = b""
        self._expired = False

    def submit(self, call: Call, size: int) -> None:
        if not self.waiting:
            if self._attempt(call, size):
                self._rule = None
                return
        elif call.nonblocking:
            call.fail(errno.EAGAIN)
            return
        self.keep(call, size)

    def keep(self, call: Call, size: int) -> None:
        """Leave the call for serve()."""
        call.on_interrupt = self._interrupt
        self.waiting.append((call, size))

    def wanted(self) -> int:
        """How many more bytes the oldest call has room for."""
        if not self.waiting:
            return 0
        return min(self.waiting[0][1], (self._rule or self.rule).maximum) - len(self._got)

    def serve(self) -> None:
        waiting = self.waiting
        while waiting:
            call, size = waiting[0]
            try:
                if not self._attempt(call, size):
                    return
            except Exception:
                blame(call)
                self._end(call, errno.EIO)
            waiting.popleft()
            self._rule = None

    def end_all(self) -> None:
        while self.waiting:
            self._end(self.waiting.popleft()[0], self.ending or 0)

    def _attempt(self, call: Call, size: int) -> bool:
        """Answer the oldest call if it can be answered now."""
        minimum, maximum, timeout, between_bytes = self._rule or self.rule
        if size > maximum and not self.never_blocks:
            size = maximum
        while (data := self._supply.take(size - len(self._got))) is not None:
            if minimum <= len(data) and not (self._got or timeout):
                call.finish(data)
                self._expired = False
                return True
            self._got += data
            if len(self._got) >= min(minimum, size):
                return self._end(call, 0)
            if between_bytes:
                self._expired = False
                self._timer.after(between_bytes)
        if not self._rule:
            self._rule, self._expired = self.rule, timeout == 0
            if timeout:
                self._timer.after(timeout)
        may_end = self.ending is not None or self._expired or call.nonblocking
        if not may_end or self._supply.more_is_coming():
            return False
        if self.ending is not None:
            return self._end(call, self.ending)
        if self._expired and not self.never_blocks:
            return self._end(call, 0)
        return call.nonblocking and self._end(call, errno.EAGAIN)

    def _end(self, call: Call, code: int) -> bool:
        """Answer the oldest call with what it has got, or else with `code`."""
        if self._got or not code:
            call.finish(self._got)
        else:
            call.fail(code)
        self._rule, self._got, self._expired = None, b"", False
        self._timer.cancel()
        return True

    def _time_out(self) -> None:
        self._expired = True
        self._supply.wake()

    def _interrupt(self, call: Call) -> None:
        if self.waiting and self.waiting[0][0] is call:
            if self._got and (call.done or processes.is_dying(call.pid)):
                self._supply.put_back(self._got)
                self._got = b""
            self._end(self.waiting.popleft()[0], errno.EINTR)
        else:
            for entry in [entry for entry in self.waiting if entry[0] is call]:
                self.waiting.remove(entry)
            call.fail(errno.EINTR)
        self._supply.wake()
