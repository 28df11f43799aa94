"""The first run of a test, which learns its conversation."""

import contextlib
import select
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.explore.traffic import Span, Traffic
from fusetty.explore.wiretap import QUIET, Wiretap
from fusetty.host import clock
from fusetty.host.monotonic import monotonic
from fusetty.testing.explore import background
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.intrusions import check_meanwhile
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.run import Baseline, CleanBlock, Run
from fusetty.testing.explore.stopper import Stopper

__tracebackhide__ = True

_BEAT = 0.5  # seconds of real time between looks at a long run


class _Heard(NamedTuple):
    """What was known of a block when it ended."""

    options: Options
    port: int
    span: Span
    turns: list[list[int]]
    has_rivals: bool


class CleanRun(Run):
    """It fills the baseline in. `on_progress` is called from another thread while it lasts."""

    def __init__(self, baseline: Baseline, on_progress: Callable[[], object]) -> None:
        super().__init__(baseline)
        self._on_progress = on_progress
        self._blocks: list[_Heard] = []
        self._begun: list[int] = []  # the ports that the present block may be about
        self._spans_a_fixture = False
        self._started = monotonic(), time.process_time()
        self._stopper = Stopper()
        self._job: background.Job | None = None
        self.refusal: Error | None = None  # why the test cannot be explored

    def note_phase(self, when: str, error: BaseException | None) -> None:
        """See Run."""
        super().note_phase(when, error)
        self._spans_a_fixture |= self._is_inside
        if when == "call":
            for tap in self._taps.values():
                tap.record()
            self.leftovers.let_go()

    def start_watching(self) -> None:
        """See Run."""
        self._job = background.Job(self._watch)

    def stop_watching(self) -> None:
        """See Run."""
        if self._job:
            self._job.stop()
        self._stopper.close()

    def finish(self) -> None:
        """See Run."""
        baseline, leftovers = self._baseline, self.leftovers
        baseline.seconds = monotonic() - self._started[0]
        baseline.cost = time.process_time() - self._started[1]
        try:
            baseline.blocks = [self._clean_block(block) for block in self._blocks]
        except Error as error:
            self.refusal = self.refusal or error
        baseline.deaths = {type(death.error) for death in self.deaths.so_far()}
        leftovers.let_go(self.deaths.forget)
        baseline.threads_left = len(leftovers.threads(0, QUIET))
        baseline.ports_left = leftovers.ports(0)
        baseline.leaves_a_port_to_collect = leftovers.was_collected
        super().finish()

    def _watch(self, stop: int) -> None:
        while not (self.refusal or _ends_within_a_beat(stop)):
            self._on_progress()
            for port in self._begun:
                try:
                    self._taps[port].check_size()
                except Error as error:
                    self.refusal = error
        if self.refusal:
            self._stopper.insist(stop)

    def _wants_tap(self, port: int) -> bool:
        return True

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        if threading.current_thread() is not threading.main_thread():
            raise Error("explore() can end a hang only in the main thread; enter its block there")
        if (hypothesis := sys.modules.get("hypothesis")) and hypothesis.currently_in_test_context():
            refuse_hypothesis()
        if function := block.options.meanwhile:
            check_meanwhile(function, block)
        if not number:
            self._baseline.is_simulated = clock.jumps()
            self._baseline.seconds_before = monotonic() - self._started[0]
            self._started = monotonic(), time.process_time()
        self.leftovers.kept.append(block.frame)
        self._stopper.task, only, begun = block.task, block.options.port, []
        for port, tap in self._taps.items():
            with contextlib.suppress(Error, OSError):  # it is a console, or has been removed
                if not only or only.path == tap.port.path:
                    tap.begin(None)
                    begun.append(port)
        self._begun = begun
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        if error:
            return
        if self._spans_a_fixture:  # it would never be shown the test's exceptions
            raise Error("an explore() block cannot hold a fixture's yield; put it in the test")
        spans, spoken = {}, {}
        for port in self._begun:
            self._taps[port].end()
        for port in self._begun:
            tap = self._taps[port]
            with contextlib.suppress(Error, OSError):  # it has been removed
                if Traffic(tap.events, tap.span()) or tap.port.status()["queues"]["output"]:
                    yield from tap.settle(None)
                spans[port] = tap.span()
                if (said := Traffic(tap.events, spans[port])) and _has_program(tap):
                    spoken[port] = said
        if not spoken:
            raise Error(
                "nothing crossed the wire in this explore() block; put the driver's call in it, "
                "and make its serial port before it"
            )
        port = max(spoken, key=lambda each: (spoken[each].asks(), spoken[each].hears()))
        has_rivals = sum(said.asks() for said in spoken.values()) > 1
        turns = [far_end._turns_given() for far_end in self._far_ends]
        self._blocks.append(_Heard(block.options, port, spans[port], turns, has_rivals))

    def _clean_block(self, block: _Heard) -> CleanBlock:
        tap, span = self._taps[block.port], block.span
        is_free = tap.port.path in set(self._added) - self._pinned
        added_as = self._added.index(tap.port.path) if is_free else None
        target = tap.target(span, block.options.scope(can_change_adapter=is_free))
        events = tap.events[span.began : span.settled]
        sent = sum(len(event["data"]) // 2 for event in events if event["event"] == "tx")
        return CleanBlock(
            block.options, target, block.port, added_as, sent, block.turns, block.has_rivals
        )


def refuse_hypothesis() -> NoReturn:
    """A case is a place in one conversation, and each example has another."""
    raise Error(
        "explore cannot be used with Hypothesis's @given, since every run must have the same "
        "conversation; give the values with pytest.mark.parametrize"
    )


def _ends_within_a_beat(stop: int) -> bool:
    if clock.is_simulated():
        return clock.readable_within_real(stop, _BEAT)
    return wait_for(stop, select.POLLIN, _BEAT)


def _has_program(tap: Wiretap) -> bool:
    """A far end works the other port of a cable without opening it."""
    return any(e["event"] in ("open", "close") for e in tap.events) or tap.port.status()["open"]
