"""Which system call a request comes from. FUSE tells us neither of stat nor of O_NOCTTY."""

from collections.abc import Callable
from functools import partial

from fusetty.engine.clock import Clock, Timer
from fusetty.host import processes
from fusetty.host.ptrace import SystemCall
from fusetty.server.fuse.channel import FuseCall
from fusetty.server.fuse.proxies import Answer, Proxies
from fusetty.server.fuse.restarts import Restarts

_RETRY = 0.0002  # seconds


class Callers:
    def __init__(self, proxies: Proxies, restarts: Restarts, clock: Clock) -> None:
        self._proxies, self._restarts, self._clock = proxies, restarts, clock
        self._not_begun: dict[FuseCall, bool] = {}  # whether a signal has come for each

    def begin_knowing(self, call: FuseCall, begin: Callable[[SystemCall | None], object]) -> None:
        """Find the system call first. A tty would not wait for that, so a signal has to."""
        self._not_begun[call] = False
        self.find_call(call.pid, partial(self._begin, call, begin))

    def interrupt(self, call: FuseCall) -> None:
        if call in self._not_begun:
            self._not_begun[call] = True
        else:
            self._restarts.interrupt(call)

    def find_call(self, pid: int, then: Callable[[SystemCall | None], object]) -> None:
        """Give `then` the call, now or soon, or None if nobody has the rights to see it."""
        try:
            call = processes.current_call(pid)
        except BlockingIOError:  # it has sent the request, and needs a processor to fall asleep
            Timer(self._clock, partial(self.find_call, pid, then)).at(self._clock.horizon + _RETRY)
        except PermissionError:
            self._proxies.ask("call", pid, partial(_hear, then))
        else:
            then(processes.with_plain_flags(pid, call))

    def announce_stat(self, pid: int, then: Callable[[], object]) -> None:
        """It may be in a stat that its launcher does not watch, but can still mend."""
        self._restarts.after_tracer(pid, then, "stat")

    def _begin(
        self,
        call: FuseCall,
        begin: Callable[[SystemCall | None], object],
        seen: SystemCall | None,
    ) -> None:
        signalled = self._not_begun.pop(call)
        call.attempt(partial(begin, seen))
        if signalled and not call.done:
            self._restarts.interrupt(call)


def _hear(then: Callable[[SystemCall | None], object], answer: Answer | None) -> None:
    then(SystemCall(answer.numbers[0], answer.numbers[1:]) if answer and answer.numbers else None)
