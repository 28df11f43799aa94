"""Answering a watched call at ptrace's stop, on a host where we can have no listener."""

from collections.abc import Callable, Sequence

from fusetty.host.ptrace import Stop
from fusetty.run.calls import files
from fusetty.run.calls.watches import NewFd, Outcome, WatchedCall
from fusetty.run.tracer import passing
from fusetty.run.tracer.registers import Registers, signals_blocked
from fusetty.run.tracer.tracee import Puppet, Script


class StoppedCall(WatchedCall):
    __slots__ = ("_on_finish",)

    def __init__(
        self, thread: int, arguments: Sequence[int], on_finish: Callable[[Outcome], object]
    ) -> None:
        super().__init__(thread, arguments)
        self._on_finish = on_finish

    def finish(self, outcome: Outcome) -> None:
        self._on_finish(outcome)


def answer(outcome: int | NewFd, entry: Stop) -> Script:
    registers = Registers(entry.thread)
    registers.skip()
    puppet = Puppet(registers, (yield entry))
    if isinstance(outcome, NewFd):
        with files.closing(outcome.fd), signals_blocked(entry.thread):
            outcome = yield from passing.hand_over(puppet, outcome, registers.scratch)
    registers.return_with(outcome)
    return puppet.stop
