"""A run of a test with one disturbance, and how it is judged."""

import contextlib
from collections.abc import Iterator

from fusetty.errors import Error
from fusetty.explore.patience import Patience
from fusetty.explore.plan import Case
from fusetty.explore.search import OUT_OF_STEP, Outcome, Problem, is_out_of_step
from fusetty.explore.tap import Tap
from fusetty.explore.transcript import sent_in
from fusetty.testing.explore import errors, leftovers, stacks
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.run import (
    NOT_REACHED,
    QUIET,
    ROUNDS_OF_A_STREAM,
    Baseline,
    Run,
    Target,
)
from fusetty.testing.explore.watchdog import Watchdog

__tracebackhide__ = True

_CAREFUL_QUIET = 0.5  # seconds; on the real clock, a far end may be slow to get a processor
_ROUNDS = 20  # of waiting for silence; every retry may have an answer on its way
_THREAD_GRACE, _CAREFUL_THREAD_GRACE = 2, 12  # seconds; a reader may have a timeout to sit out
_OF_VALUES = (Problem.WRONG_VALUE, Problem.NO_RECOVERY)
_FAR_END_FAILED = "that was the far end's own check, which a disturbed conversation cannot pass"
_ASYNC_ADVICE = "Write `async with explore(...)`, so that the event loop runs as the line settles."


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
            threads = self._leftovers.threads(baseline.threads_left, grace if is_judged else QUIET)
            if len(threads) > baseline.threads_left:
                if is_judged and (outcome := leftovers.thread_left(threads[-1])):
                    self._conclude(outcome)
                self._leftovers.end_threads()
            # This also closes what is only garbage, and so frees its name in /dev for the next run.
            ports = self._leftovers.ports(self._paths, baseline.ports_left)
            if is_judged and not self.outcome and ports > baseline.ports_left:
                self._conclude(leftovers.port_left())
        super().finish()

    def _wants_tap(self, port: int) -> bool:
        return any(target.port == port for target in self._baseline.targets)

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        baseline, case = self._baseline, self._case
        if not self._watchdog:
            options = baseline.targets[case.block].options if case else block.options
            timeout, old = options.timeout, self._leftovers.old_threads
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
            return tap.settle(QUIET, ROUNDS_OF_A_STREAM)
        is_careful = self._is_check and not self._baseline.is_simulated
        return tap.settle(target.slowest_reply + (_CAREFUL_QUIET if is_careful else QUIET), _ROUNDS)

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
            outcome.doubt = NOT_REACHED
        elif is_far_ends:
            outcome.doubt = _FAR_END_FAILED
        elif outcome.problem in _OF_VALUES and self._is_out_of_step(self._case, target, tap):
            outcome.doubt = OUT_OF_STEP
        elif self._is_check and outcome.problem in (Problem.HANG, Problem.SPIN):
            self._baseline.known_hangs.add(outcome.place)

    def _is_out_of_step(self, case: Case, target: Target, tap: Tap) -> bool:
        if target.answers_in_turn:
            marks = (n for n, e in enumerate(tap.events) if e.get("value") == str(case.disturbance))
            has_strayed = not target.sent.startswith(sent_in(tap.events[next(marks, 0) :]))
            if has_strayed or (case.kind == "unplug" and not self._is_unplugged):
                return True
        return is_out_of_step(target.exchanges, tap.as_sent())
