"""The blocks of one run: the whole of it, or those that a test marks in $FUSETTY_BLOCK."""

import contextlib
import select
import time
from collections.abc import Callable, Iterator, Sequence

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.case import Case
from fusetty.explore.target import Target
from fusetty.explore.traffic import Span
from fusetty.explore.wiretap import QUIET, Wiretap
from fusetty.host import clock
from fusetty.host.waiter import Waiter

_REAL_QUIET = 0.3  # seconds; on the real clock, a far end may be slow to get a processor


class Blocks:
    """`targets` are those of the clean run, and so are empty in it."""

    def __init__(
        self,
        tap: Wiretap,
        case: Case | None,
        targets: Sequence[Target],
        intrude: Callable[[str], None],
    ) -> None:
        self._tap, self._case, self._targets, self._intrude = tap, case, targets, intrude
        self._is_inside = False
        self.begun = 0
        self.spans: list[Span] = []  # in the clean run
        self.mistake = ""  # in the order of the test's words
        self.has_outlived_the_case = False

    def begin(self) -> None:
        """A block whose test failed may not have been ended."""
        if self._is_inside:
            self.mistake = "wrote begin inside a block; run its tests one at a time"
            self.end()
        case = self._case if self._case and self._case.block == self.begun else None
        self._is_inside, self.begun = True, self.begun + 1
        self._tap.begin(case, self._intrude)
        if case and case.is_at_once:  # a program that listens gets time to notice
            self._settle()

    def end(self, settles: bool = True) -> None:
        """Let what was held back arrive, and wait until the line is quiet."""
        if not self._is_inside:
            self.mistake = "wrote end with no begin before it"
            return
        self._is_inside = False
        self._tap.end()
        if settles:
            self._settle()
        if not self._targets:
            self.spans.append(self._tap.span())
        if settles and self._case and self._case.block == self.begun - 1:
            self.has_outlived_the_case = True

    def finish(self) -> None:
        """The command has ended."""
        if self._is_inside:
            self.mistake = "wrote begin with no end after it"
            self.end(settles=False)

    def _settle(self) -> None:
        target = self._targets[self.begun - 1] if self.begun <= len(self._targets) else None
        for seconds in self._tap.settle(target, QUIET if clock.jumps() else _REAL_QUIET):
            time.sleep(seconds)


@contextlib.contextmanager
def listening(port: Port, on_word: Callable[[str], object]) -> Iterator[None]:
    """Pass on each word that is written to $FUSETTY_BLOCK. Its writer waits meanwhile."""
    failures: list[Error | OSError] = []

    def listen(stop: int) -> None:
        poll = select.poll()
        for each in (keeper, stop):
            poll.register(each, select.POLLIN)
        while stop not in dict(poll.poll()):
            for word in keeper.read(4096).decode().split():
                try:
                    on_word(word)
                except (Error, OSError) as error:
                    failures.append(error)
                keeper.write(b"\n")

    with (
        open(port._controls / ".block-keeper", "r+b", buffering=0) as keeper,
        contextlib.closing(Waiter(listen)),
    ):
        yield
    if failures:
        raise failures[0]
