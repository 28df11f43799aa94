"""One run of a test: a clean one that learns the conversation, or one with a disturbance."""

import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.host import clock
from fusetty.host.monotonic import monotonic
from fusetty.model.disturbances.conversation import Conversation, Exchange
from fusetty.testing.explore import errors, leftovers, stacks
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.patience import Patience
from fusetty.testing.explore.plan import Case
from fusetty.testing.explore.search import OUT_OF_STEP, Outcome, Problem, is_out_of_step
from fusetty.testing.explore.tap import Tap
from fusetty.testing.explore.transcript import Span, Transcript
from fusetty.testing.explore.watchdog import Watchdog

__tracebackhide__ = True

_QUIET, _CAREFUL_QUIET = 0.05, 0.5  # seconds, beyond the slowest reply, that end a block
_ROUNDS, _ROUNDS_OF_A_STREAM = 20, 4
_THREAD_GRACE, _CAREFUL_THREAD_GRACE = 2, 12  # seconds; a reader may have a timeout to sit out
_OF_VALUES = (Problem.WRONG_VALUE, Problem.NO_RECOVERY)
_NOT_REACHED = "that was before the disturbance"
_FAR_END_FAILED = "that was the far end's own check, which a disturbed conversation cannot pass"
_ASYNC_ADVICE = "Write `async with explore(...)`, so that the event loop runs as the line settles."


@dataclass
class Target:
    """What the clean run learnt of one block."""

    options: Options
    port: int  # which of the test's ports, in the order of their making
    conversation: Conversation
    exchanges: list[Exchange]
    slowest_reply: float
    is_stream: bool
    has_rivals: bool  # other ports had a conversation of their own


@dataclass
class Baseline:
    """What the clean run learnt, and what the runs since then have added."""

    is_simulated: bool = False
    targets: list[Target] = field(default_factory=list)
    seconds: float = 0  # from the first block on
    cost: float = 0  # in processor time
    threads_left: int = 0
    ports_left: int = 0
    thread_errors: set[type] = field(default_factory=set)
    known_hangs: set[str] = field(default_factory=set)


class Run:
    """The value of the `explore` fixture. Call it for a block."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._leftovers = baseline, leftovers.Leftovers()
        self._taps: dict[int, Tap] = {}
        self._paths: set[str] = set()
        self._entered, self._is_inside = 0, False
        self._thread_errors: list[BaseException] = []
        self.outcome: Outcome | None = None
        self.is_disturbed = False

    def __call__(self, *may_raise: Any, **options: Any) -> Block:
        return Block(self, Options(*may_raise, **options))

    def note(self, event: str, subject: Any) -> None:
        """See observers.py."""
        port = subject.port if event == "far end" else subject
        if event == "unmount":
            for tap in self._taps.values():
                tap.catch_up()
        elif event in ("port", "far end") and port.path not in self._paths:
            number = len(self._paths)
            self._paths.add(port.path)
            if self._wants_tap(number):
                with contextlib.suppress(Error, OSError):  # it has been removed
                    self._taps[number] = Tap(port)

    def note_thread_error(self, arguments: threading.ExceptHookArgs) -> None:
        """In place of threading.excepthook."""
        if arguments.exc_value and not isinstance(arguments.exc_value, SystemExit):
            self._thread_errors.append(arguments.exc_value)

    def enter(self, block: Block) -> Iterator[float]:
        """See Host."""
        if self._is_inside:
            raise Error("one explore() block is inside another; put them one after the other")
        yield from self._enter(block, self._entered)
        self._entered, self._is_inside = self._entered + 1, True

    def leave(self, block: Block, error: BaseException | None) -> Iterator[float]:
        """See Host."""
        self._is_inside = False
        yield from self._leave(block, self._entered - 1, error)

    def note_phase(self, when: str, error: BaseException | None, is_far_ends: bool) -> None:
        """pytest's set-up, call or teardown has ended, perhaps with an exception."""
        if error and not self.outcome:
            details = stacks.show(stacks.of_error(error), error)
            self.outcome = Outcome(Problem.EXCEPTION, "", "", details, doubt=_NOT_REACHED)

    def stop_watching(self) -> None:
        """Time that passes from now on is no hang."""

    def finish(self) -> None:
        """The fixtures have been torn down."""
        for tap in self._taps.values():
            tap.close()

    def _wants_tap(self, port: int) -> bool:
        return False

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        yield from ()


class CleanRun(Run):
    """It fills the baseline in."""

    def __init__(self, baseline: Baseline) -> None:
        super().__init__(baseline)
        self._blocks: list[tuple[Options, int, Span, bool, bool, bool]] = []
        self._began: dict[int, int] = {}
        self._started = monotonic(), time.process_time()

    def note_phase(self, when: str, error: BaseException | None, is_far_ends: bool) -> None:
        """See Run."""
        super().note_phase(when, error, is_far_ends)
        if when == "call":
            for tap in self._taps.values():
                tap.catch_up()

    def finish(self) -> None:
        """See Run."""
        baseline = self._baseline
        baseline.seconds = monotonic() - self._started[0]
        baseline.cost = time.process_time() - self._started[1]
        for options, port, span, can_stall, is_stream, has_rivals in self._blocks:
            said = Transcript(self._taps[port].events, span)
            learnt = said.conversation(can_stall), said.exchanges(), said.slowest_reply()
            baseline.targets.append(Target(options, port, *learnt, is_stream, has_rivals))
        super().finish()
        baseline.threads_left = len(self._leftovers.threads(0, _QUIET))
        baseline.ports_left = self._leftovers.ports(self._paths, 0)
        baseline.thread_errors = set(map(type, self._thread_errors))

    def _wants_tap(self, port: int) -> bool:
        return True

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        if not number:
            self._baseline.is_simulated = clock.jumps()
            self._started = monotonic(), time.process_time()
        self._began = self._mark(block.options.port)
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        if error:
            return
        ended, spans, spoken = self._mark(block.options.port), {}, {}
        for port in sorted(self._began.keys() & ended.keys()):
            tap = self._taps[port]
            if ended[port] > self._began[port] + 1 or tap.port.status()["queues"]["output"]:
                yield from tap.settle(_QUIET, _ROUNDS_OF_A_STREAM)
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
        self._blocks.append((block.options, port, spans[port], *facts))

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


class CaseRun(Run):
    """With no case, it is a check that the test still passes."""

    def __init__(self, baseline: Baseline, case: Case | None, is_check: bool = False) -> None:
        super().__init__(baseline)
        self._case, self._is_check = case, is_check
        self.is_disturbed = bool(case)
        self._watchdog: Watchdog | None = None
        self._block: Block | None = None  # the disturbed one
        self._error_inside: BaseException | None = None
        self._shown: int | None = None  # how many events belong in the report
        self._is_unplugged = self._skipped_cleanup = False

    def note_phase(self, when: str, error: BaseException | None, is_far_ends: bool) -> None:
        """See Run."""
        if self.outcome:
            return
        if when == "call":  # removing the port is no part of the dialogue
            self._show_no_more()
        if self._watchdog and self._watchdog.outcome:
            outcome: Outcome | None = self._watchdog.outcome
        elif not self._block:
            super().note_phase(when, error, is_far_ends)
            return
        else:
            outcome = self._judge_threads(self._block)
            if error and not outcome:
                outcome = self._judge(error, self._block)
        if outcome and self._block:
            self._conclude(outcome, is_far_ends)
        else:
            self.outcome = outcome

    def stop_watching(self) -> None:
        """See Run."""
        if self._watchdog:
            self._watchdog.stop()

    def finish(self) -> None:
        """See Run."""
        self.stop_watching()
        baseline, block = self._baseline, self._block
        self._block = self._error_inside = None  # their frames keep ports open
        self._thread_errors.clear()
        for tap in self._taps.values():
            with contextlib.suppress(Error, OSError):  # a port that outlasts the test
                if self._is_unplugged and tap.port._controls.exists():
                    tap.port.plug()
        if block:
            del block.frame, block.task
            is_judged = not (self.outcome or self._skipped_cleanup)
            is_careful = self._is_check or baseline.is_simulated
            grace = _CAREFUL_THREAD_GRACE if is_judged and is_careful else _THREAD_GRACE
            threads = self._leftovers.threads(baseline.threads_left, grace if is_judged else _QUIET)
            if len(threads) > baseline.threads_left:
                if is_judged and (outcome := leftovers.thread_left(threads[-1])):
                    self._conclude(outcome)
                self._leftovers.end_threads()
            elif (
                is_judged
                and self._leftovers.ports(self._paths, baseline.ports_left) > baseline.ports_left
            ):
                self._conclude(leftovers.port_left())
        super().finish()

    def _wants_tap(self, port: int) -> bool:
        return any(target.port == port for target in self._baseline.targets)

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        baseline, case = self._baseline, self._case
        if not self._watchdog:
            timeout, old = block.options.timeout, self._leftovers.old_threads
            patience = Patience(timeout, baseline.is_simulated, baseline.seconds, baseline.cost)
            known = () if self._is_check else baseline.known_hangs
            self._watchdog = Watchdog(patience, known, old, block.task)
        if case and case.block == number and (tap := self._tap(number)):
            self._block = block
            tap.disturb(case.disturbance)
            if case.disturbance.at is None:  # a driver that listens gets time to notice
                yield from self._settle(tap, number)

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        if not (tap := self._tap(number)):
            return
        if block is self._block:
            if self._watchdog and self._watchdog.outcome:
                self._show_no_more()
            with contextlib.suppress(Error, OSError):  # the test has removed the port
                tap.disturb(None)
                if self._case and self._case.kind == "unplug" and tap.has_struck():
                    self._is_unplugged = not block.options.replug
                    if block.options.replug:
                        tap.port.plug()
            self._error_inside = error
        if error and (block is self._block or self._is_unplugged):
            block.swallows = errors.is_allowed(error, block.options.may_raise)
        if block.swallows or not error:
            yield from self._settle(tap, number)

    def _show_no_more(self) -> None:
        if self._shown is None and self._case and (tap := self._tap(self._case.block)):
            self._shown = tap.catch_up()

    def _tap(self, block: int) -> Tap | None:
        targets = self._baseline.targets
        return self._taps.get(targets[block].port) if block < len(targets) else None

    def _settle(self, tap: Tap, block: int) -> Iterator[float]:
        target = self._baseline.targets[block]
        if target.is_stream:
            return tap.settle(_QUIET, _ROUNDS_OF_A_STREAM)
        is_careful = self._is_check and not self._baseline.is_simulated
        return tap.settle(
            target.slowest_reply + (_CAREFUL_QUIET if is_careful else _QUIET), _ROUNDS
        )

    def _judge(self, error: BaseException, block: Block) -> Outcome | None:
        if hang := errors.timed_out(self._error_inside or error):
            return hang
        if self._error_inside and not block.swallows:  # whatever went wrong as it was unwound
            return errors.during_trouble(self._error_inside, False)
        if not self._is_unplugged:
            outcome = errors.afterwards(error, block.frame)
            outcome.advice = outcome.advice or _ASYNC_ADVICE * block.stops_the_loop
            return outcome
        if not errors.is_allowed(error, block.options.may_raise):
            return errors.during_trouble(error, True)
        ends = (each for each in stacks.of_error(error) if each[0] is block.frame)
        self._skipped_cleanup |= any(leftovers.skips_cleanup(*each) for each in ends)
        return None

    def _judge_threads(self, block: Block) -> Outcome | None:
        for error in self._thread_errors:
            is_usual = type(error) in self._baseline.thread_errors
            if not (is_usual or errors.is_allowed(error, block.options.may_raise)):
                outcome = errors.during_trouble(error, False)
                outcome.effect += ", and one of its threads died of it"
                return outcome
        return None

    def _conclude(self, outcome: Outcome, is_far_ends: bool = False) -> None:
        assert self._case
        target = self._baseline.targets[self._case.block]
        tap = self._taps[target.port]
        outcome.events, self.outcome = tap.events[: self._shown], outcome
        if not tap.has_struck():
            outcome.doubt = _NOT_REACHED
        elif is_far_ends:
            outcome.doubt = _FAR_END_FAILED
        elif outcome.problem in _OF_VALUES and is_out_of_step(target.exchanges, tap.as_sent()):
            outcome.doubt = OUT_OF_STEP
        elif self._is_check and outcome.problem in (Problem.HANG, Problem.SPIN):
            self._baseline.known_hangs.add(outcome.place)
