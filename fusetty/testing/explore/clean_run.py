"""The first run of a test, which learns its conversation."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.tap import Tap
from fusetty.explore.transcript import Span, Transcript, sent_in
from fusetty.far_ends.replay.replay import Replay
from fusetty.host import clock
from fusetty.host.monotonic import monotonic
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.run import (
    QUIET,
    ROUNDS_OF_A_STREAM,
    Baseline,
    Run,
    Target,
)

__tracebackhide__ = True


class _Heard(NamedTuple):
    """What was known of a block when it ended."""

    options: Options
    port: int
    span: Span
    can_stall: bool
    is_stream: bool
    has_rivals: bool


class CleanRun(Run):
    """It fills the baseline in."""

    def __init__(self, baseline: Baseline) -> None:
        super().__init__(baseline)
        self._blocks: list[_Heard] = []
        self._began: dict[int, int] = {}
        self._spans_a_fixture = self._has_replay = False
        self._started = monotonic(), time.process_time()

    def note(self, event: str, subject: Any) -> None:
        """See Run."""
        super().note(event, subject)
        self._has_replay |= isinstance(subject, Replay)

    def note_phase(self, when: str, error: BaseException | None, is_far_ends: bool) -> None:
        """See Run."""
        super().note_phase(when, error, is_far_ends)
        self._spans_a_fixture |= self._is_inside
        if when == "call":
            for tap in self._taps.values():
                tap.catch_up()

    def finish(self) -> None:
        """See Run."""
        baseline = self._baseline
        baseline.seconds = monotonic() - self._started[0]
        baseline.cost = time.process_time() - self._started[1]
        baseline.targets = [self._target(block) for block in self._blocks]
        super().finish()
        baseline.threads_left = len(self._leftovers.threads(0, QUIET))
        baseline.ports_left = self._leftovers.ports(self._paths, 0)
        baseline.thread_errors = set(map(type, self._thread_errors))

    def _wants_tap(self, port: int) -> bool:
        return True

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        if threading.current_thread() is not threading.main_thread():
            raise Error("explore() can end a hang only in the main thread; enter its block there")
        if not number:
            self._baseline.is_simulated = clock.jumps()
            self._started = monotonic(), time.process_time()
        self._began = self._mark(block.options.port)
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        if error:
            return
        if self._spans_a_fixture:  # it would never be shown the test's exceptions
            raise Error("an explore() block cannot hold a fixture's yield; put it in the test")
        ended, spans, spoken = self._mark(block.options.port), {}, {}
        for port in sorted(self._began.keys() & ended.keys()):
            tap = self._taps[port]
            if ended[port] > self._began[port] + 1 or tap.port.status()["queues"]["output"]:
                yield from tap.settle(QUIET, ROUNDS_OF_A_STREAM)
            spans[port] = Span(self._began[port], ended[port], tap.catch_up())
            if _has_program(tap) and (said := Transcript(tap.events, spans[port])):
                spoken[port] = said
        if not spoken:
            raise Error(
                "nothing crossed the wire in this explore() block; put the driver's call in it, "
                "and make its serial port before it"
            )
        port = max(spoken, key=lambda each: (spoken[each].asks(), spoken[each].hears()))
        tap, has_rivals = self._taps[port], sum(said.asks() for said in spoken.values()) > 1
        facts = tap.can_stall(), not tap.fell_quiet, has_rivals
        self._blocks.append(_Heard(block.options, port, spans[port], *facts))

    def _target(self, block: _Heard) -> Target:
        events = self._taps[block.port].events
        said = Transcript(events, block.span)
        return Target(
            block.options,
            block.port,
            conversation=said.conversation(block.can_stall),
            exchanges=said.exchanges(),
            slowest_reply=said.slowest_reply(),
            is_stream=block.is_stream,
            sent=sent_in(events[block.span.began :]),
            answers_in_turn=self._has_replay or said.answers_vary(),
            has_rivals=block.has_rivals,
        )

    def _mark(self, only: Port | None) -> dict[int, int]:
        counts = {}
        for port, tap in self._taps.items():
            with contextlib.suppress(Error, OSError):  # it is a console, or has been removed
                if not only or only.path == tap.port.path:
                    tap.disturb(None)  # so that the server has traced all up to now
                    counts[port] = tap.catch_up()
        return counts


def _has_program(tap: Tap) -> bool:
    """A far end works the other port of a cable without opening it."""
    return any(e["event"] in ("open", "close") for e in tap.events) or tap.port.status()["open"]
