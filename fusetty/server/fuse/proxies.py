"""Asking a ptrace proxy: an ancestor of the caller, which uses its own rights over it for us.

Under Yama only a process's ancestors have the rights. `fusetty run` and the Python API are
ancestors of the programs under test, so each keeps ctl/.proxy open. It reads there
"QUESTION KIND THREAD" and any arguments, and writes back QUESTION and some numbers, or none to
refuse. client/ptrace_proxy.py has the kinds.
"""

import errno
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from fusetty.engine.calls import Call, Handle, Opening
from fusetty.engine.clock import Clock, Timer
from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.server.devices.pipe import Pipe

_PATIENCE = 10.0  # seconds, for a proxy that has been stopped


class Answer(NamedTuple):
    process: int  # the proxy
    numbers: tuple[int, ...]
    write: Call  # in which the proxy waits


# Gets an answer, or None if there will be no more. If it returns True, it ends the proxy's write
# itself, and another answer is to come.
Hearer = Callable[[Answer | None], bool | None]


class _Question(NamedTuple):
    hear: Hearer
    timer: Timer


class Proxies:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.by_process: dict[int, _Proxy] = {}

    def open(self, call: Call, opening: Opening) -> None:
        call.finish(_Proxy(self.by_process, processes.process_of(call.pid), self._clock))

    def ask(self, kind: str, pid: int, hear: Hearer) -> None:
        """Ask the nearest proxy above the thread."""
        if proxy := next(self._above(pid), None):
            proxy.ask(f"{kind} {pid}", hear, _PATIENCE)
        else:
            hear(None)

    def ask_each(
        self, kind: str, pid: int, numbers: list[int], then: Callable[[tuple[int, ...]], object]
    ) -> None:
        """Give `then` the first answer that is no refusal, however long it takes, or else ()."""
        proxies, question = self._above(pid), " ".join(map(str, [kind, pid, *numbers]))

        def hear(answer: Answer | None) -> None:
            if answer and answer.numbers:
                then(answer.numbers)
            elif proxy := next(proxies, None):
                proxy.ask(question, hear, math.inf)
            else:
                then(())

        hear(None)

    def _above(self, pid: int) -> Iterator["_Proxy"]:
        ancestors = processes.ancestors(pid) if self.by_process else ()
        return filter(None, map(self.by_process.get, ancestors))


class _Proxy(Handle):
    source: Pipe

    def __init__(self, proxies: dict[int, "_Proxy"], process: int, clock: Clock) -> None:
        self._proxies, self._process, self._clock = proxies, process, clock
        self.source = Pipe()
        self._numbers = itertools.count()
        self._questions: dict[int, _Question] = {}
        proxies[process] = self

    def ask(self, question: str, hear: Hearer, patience: float) -> None:
        number = next(self._numbers)
        timer = Timer(self._clock, partial(self._give_up, number))
        timer.at(self._clock.horizon + patience)
        self._questions[number] = _Question(hear, timer)
        self.source.put(f"{number} {question}\n".encode())

    def read(self, call: Call, size: int) -> None:
        self.source.read(call, size)

    def write(self, call: Call, data: bytes) -> None:
        try:
            number, *numbers = map(int, data.split())
            question = self._questions[number]
        except (ValueError, KeyError):
            raise refusal(errno.EINVAL) from None
        if not question.hear(Answer(self._process, tuple(numbers), call)):
            self._questions.pop(number).timer.cancel()
            call.finish(len(data))

    def poll(self) -> int:
        return self.source.poll()

    def close(self) -> None:
        self.source.end()
        if self._proxies.get(self._process) is self:
            del self._proxies[self._process]
        for number in list(self._questions):
            self._give_up(number)

    def _give_up(self, number: int) -> None:
        question = self._questions.pop(number)
        question.timer.cancel()
        question.hear(None)
