"""Answering a call at ptrace's stop, as we must on a host where we can have no listener."""

from collections.abc import Callable
from functools import partial

from fusetty.host import registers
from fusetty.host.ptrace import SystemCall
from fusetty.run.calls import files
from fusetty.run.calls.watches import NewFd, Outcome, WatchedCall
from fusetty.run.tracer import passing
from fusetty.run.tracer.injection import in_place_of_call
from fusetty.run.tracer.tracee import Script, Tracee


class HeldCall(WatchedCall):
    """A watched call whose thread we hold at its entry."""

    __slots__ = ("_on_finish",)

    def __init__(self, thread: int, call: SystemCall, on_finish: Callable[[Outcome], object]):
        super().__init__(thread, call.arguments)
        self.number, self._on_finish = call.number, on_finish

    def finish(self, outcome: Outcome) -> None:
        self._on_finish(outcome)


def answer(tracee: Tracee, outcome: int | NewFd) -> Script:
    """At a call's entry: skip it, and give it this outcome."""
    if isinstance(outcome, NewFd):
        with files.closing(outcome.fd):
            yield from in_place_of_call(tracee, partial(passing.hand_over, outcome))
    elif call := tracee.call:
        registers.set_number(tracee.thread, -1)
        yield
        yield from tracee.end_call(call, outcome)
