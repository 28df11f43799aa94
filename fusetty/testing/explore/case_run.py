"""A run of a test with one case."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import Any

from fusetty.errors import Error
from fusetty.explore import cue
from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.patience import Patience
from fusetty.explore.record import Record
from fusetty.explore.wiretap import QUIET, Wiretap
from fusetty.host import main_thread
from fusetty.model.disturbances.meanwhile import MeanwhileSent
from fusetty.model.disturbances.preempt import Preempt
from fusetty.model.disturbances.slow import Slow
from fusetty.testing.explore import errors, leftovers, listeners
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.deaths import Death
from fusetty.testing.explore.intrusions import Cancel, Meanwhile, Preemption, send_a_signal
from fusetty.testing.explore.judge import Judge
from fusetty.testing.explore.naps import Nap
from fusetty.testing.explore.run import Baseline, Run
from fusetty.testing.explore.watchdog import Watchdog

__tracebackhide__ = True

_CAREFUL_QUIET = 0.5  # seconds; on the real clock, a far end may be slow to get a processor
_THREAD_GRACE, _CAREFUL_THREAD_GRACE = 2, 12  # seconds; a reader may have a timeout to sit out
_FIRST_LOOK, _RAREST_LOOK = 0.01, 1.0  # seconds between looks at a `meanwhile` that still runs
_STUCK = (Problem.HANG, Problem.SPIN)
_FROZEN = (
    "the test has frozen time, so the driver's own timeouts could not end; "
    "give freeze_time tick=True"
)


class CaseRun(Run):
    """With no case, it is a check that the test still passes.

    After the case's block, the driver is given `rest` seconds in which to recover.
    """

    def __init__(
        self, baseline: Baseline, case: Case | None, is_check: bool = False, rest: float = 0
    ) -> None:
        super().__init__(baseline, is_traced=is_check)
        self._case, self._is_check, self._rest = case, is_check, rest
        self.is_disturbed = bool(case)
        self._watchdog: Watchdog | None = None
        self._block: Block | None = None  # the disturbed one
        self._judge: Judge | None = None
        self._cancel: Cancel | None = None
        self._meanwhile: Meanwhile | None = None
        self._preemption: Preemption | None = None
        self._nap: Nap | None = None
        self._record: Record | None = None
        self._permitted: Outcome | None = None
        self._sent_before, self._is_frozen = 0, False

    def outcome(self) -> Outcome:
        """So far. It is final after finish()."""
        outcome = self.failure or self._permitted or Outcome.right()
        outcome.excuse = self._permitted.excuse if self._permitted else ""
        outcome.record = self._record or Record()
        return outcome

    def note(self, event: str, subject: Any) -> None:
        """See Run."""
        super().note(event, subject)
        if event == "far end" and self._is_inside and self._case:
            self._keep_lists_in_step(self._entered - 1, has_ended=False)

    def note_phase(self, when: str, error: BaseException | None) -> None:
        """See Run."""
        if when == "call" or error:  # removing the port is no part of the dialogue
            self._take_record()
        if self.failure:
            return
        deaths = [d for d in self.deaths.so_far() if type(d.error) not in self._baseline.deaths]
        if self._watchdog and (hang := self._watchdog.outcome):
            self._fail(hang, deaths)
        elif self._judge:
            self._fail(self._judge.after_phase(error, deaths), deaths)
            self._permitted = self._judge.permitted
        elif error and self._case and self._case.adapter:
            may_raise = self._baseline.blocks[self._case.block].options.may_raise
            if errors.is_allowed(error, may_raise):
                self._permitted = Outcome.permitted(errors.name_of(error), *errors.where(error))
            else:
                self._fail(errors.during_trouble(error, None), deaths)
        else:
            super().note_phase(when, error)

    def start_watching(self) -> None:
        """See Run. Another adapter is there from the start, and so may a hang be."""
        if self._case and self._case.adapter:
            self._watch(None, self._baseline.seconds_before)

    def stop_watching(self) -> None:
        """See Run."""
        if self._watchdog:
            self._watchdog.stop()

    def finish(self) -> None:
        """See Run."""
        self.stop_watching()
        self._end_helpers()  # the block may never have ended
        baseline, left, judge = self._baseline, self.leftovers, self._judge
        is_judged = bool(judge and not (self.failure or judge.skipped_cleanup))
        closes_its_port = judge and not judge.skipped_cleanup_inside
        closes_its_port = closes_its_port and not baseline.leaves_a_port_to_collect
        last_error = judge.last_error if judge else []
        del judge
        left.let_go(self._forget)
        if self._case:
            is_careful = self._is_check or baseline.is_simulated
            grace = _CAREFUL_THREAD_GRACE if is_careful else _THREAD_GRACE
            threads = left.threads(baseline.threads_left, grace if is_judged else QUIET)
            if len(threads) > baseline.threads_left:
                if is_judged:
                    self.failure = leftovers.thread_left(threads[-1])
                left.end_threads()
            # This also closes what is only garbage, and so frees its name in /dev for the next run.
            is_open = left.ports(baseline.ports_left) > baseline.ports_left
            is_left = is_open or (left.was_collected and closes_its_port)
            if is_left and is_judged and not self.failure:
                self.failure = leftovers.port_left(not is_open, last_error)
        super().finish()

    def _forget(self) -> None:
        """All that holds a frame of the test."""
        if self._block:
            del self._block.frame, self._block.task
        self._block = self._judge = self._cancel = self._meanwhile = self._watchdog = None
        self._nap = None
        self.deaths.forget()
        self.returns.forget()

    def _shape_port(self, number: int, keys: dict[str, object]) -> None:
        case = self._case
        if case and case.adapter and number == self._baseline.blocks[case.block].added_as:
            keys["adapter"] = case.adapter

    def _wants_tap(self, port: int) -> bool:
        return any(block.port == port for block in self._baseline.blocks)

    def _watch(self, block: Block | None, more_seconds: float = 0) -> Watchdog:
        baseline = self._baseline
        if not self._watchdog:
            own = baseline.blocks[self._case.block] if self._case else block
            seconds = baseline.seconds + self._rest + more_seconds
            timeout = own.options.timeout if own else None
            timeout = timeout or (self._case.timeout if self._case else None)
            patience = Patience(timeout, baseline.is_simulated, seconds, baseline.cost)
            known = () if self._is_check else baseline.known_hangs
            self._watchdog = Watchdog(patience, known, self.leftovers.old_threads)
        return self._watchdog

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        self._watch(block).stopper.task = block.task
        if not (tap := self._tap(number)):
            return
        case = self._case if self._case and self._case.block == number else None
        if not case:
            tap.begin(None)
            return
        self._block, self._judge = block, Judge(block, self.returns)
        self._is_frozen = _is_time_frozen()
        self._keep_lists_in_step(number, has_ended=False)
        if "meanwhile" in case.kinds and block.options.meanwhile:
            self._meanwhile = Meanwhile(block)
            self._sent_before = tap.port.status()["counters"]["tx"]
        if isinstance(first := case.disturbances[0], Preempt):
            self._preemption = Preemption(tap.port, first.sent)
            tap.call_at(cue.bytes_received, first.received, self._preemption.release)
        elif isinstance(first, Slow) and not first.pieces:
            self._nap = Nap(block, first.seconds)
            tap.call_at(cue.strikes, 1, self._nap.strike)
        elif isinstance(first, MeanwhileSent) and self._meanwhile:
            self._preemption = Preemption(tap.port, first.sent, self._meanwhile.strike)
        elif case.kind == "signal":
            main_thread.prepare()
        tap.begin(case, None if self._preemption else self._intrude)
        if case.is_at_once:  # a driver that listens gets time to notice
            yield from self._settle(tap, number)
        if "cancel" in case.kinds:
            self._cancel = Cancel(block)

    def _end_helpers(self) -> None:
        if helper := self._preemption or self._nap:
            helper.end()

    def _intrude(self, kind: str) -> None:
        if kind == "signal":
            send_a_signal()
        elif intrusion := self._cancel if kind == "cancel" else self._meanwhile:
            intrusion.strike()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        judge, is_disturbed = self._judge, block is self._block
        is_cancelled = is_disturbed and self._cancel and self._cancel.end(error)
        if not (tap := self._tap(number)):
            return
        if self._is_stuck():
            self._take_record()
        tap.end()
        self._end_helpers()
        if judge and is_disturbed:
            judge.port_is_gone = tap.is_unplugged
            judge.was_interrupted = bool(self._cancel and self._cancel.has_struck)
        if judge and error and is_cancelled and not self._is_stuck():
            judge.note_cancelled(error)
            block.swallows = True
        elif judge and error and (is_disturbed or judge.port_is_gone):
            block.swallows = judge.swallows(error, block)
        if judge and is_disturbed and self._meanwhile:
            yield from self._join(self._meanwhile, judge, tap, number)
        if block.swallows or not error:
            if is_disturbed and (block.task or self._watch(block).sees_a_thread()):
                yield from self._try_listeners(block, tap, number)
            yield from self._settle(tap, number)
            if is_disturbed and self._rest:
                yield self._rest
                yield from self._settle(tap, number)
        if is_disturbed:
            self._keep_lists_in_step(number, has_ended=True)
        self.deaths.mark_tasks()

    def _try_listeners(self, block: Block, tap: Wiretap, number: int) -> Iterator[float]:
        """The call has ended, but a thread or a task of the driver may still be reading."""
        if (filler := listeners.filler_of(self._case)) and not self._is_stuck():
            self.stop_watching()
            self._watchdog = None
            self._watch(block, listeners.LONGEST_FLOOD).stopper.task = block.task
            record = tap.record()
            with contextlib.suppress(Error, OSError):  # the test has removed the port
                if found := (yield from listeners.flood(tap, filler)):
                    self.failure, self._record = found, record
        if tap.is_unplugged and self._baseline.blocks[number].target.scope.is_thorough:
            yield from listeners.while_busy(self._watch(block))

    def _join(self, other: Meanwhile, judge: Judge, tap: Wiretap, number: int) -> Iterator[float]:
        seconds, watchdog = _FIRST_LOOK, self._watch(None)
        watchdog.awaited = other.stack
        while other.is_running() and not self._is_stuck():
            yield seconds
            seconds = min(2 * seconds, _RAREST_LOOK)
        watchdog.awaited = None
        other.join()
        with contextlib.suppress(Error, OSError):  # the test has removed the port
            status = tap.port.status()
            sent = status["counters"]["tx"] - self._sent_before
            has_spoken = sent > self._baseline.blocks[number].sent
            # The function may be close(), and then the port is as good as unplugged. But if it has
            # spoken and failed, the driver has closed the port because the two calls collided.
            is_closed = other.has_struck and not status["open"]
            judge.port_is_gone |= is_closed and not (has_spoken and other.error)
            is_alone = bool(self._case and self._case.kinds == ("meanwhile",))
            judge.note_meanwhile(other.error, has_spoken and is_alone and not judge.port_is_gone)

    def _keep_lists_in_step(self, number: int, has_ended: bool) -> None:
        """A retry must not use up a reply that a list holds for after the block."""
        if self._case and "meanwhile" in self._case.kinds:
            return  # its requests are no retries
        for far_end, turns in zip(
            self._far_ends, self._baseline.blocks[number].turns, strict=False
        ):
            if len(turns) == len(far_end._turns_given()):
                most = [max(1, turn) for turn in turns]
                far_end._set_turns(*((turns, None) if has_ended else (None, most)))

    def _is_stuck(self) -> bool:
        return bool(self._watchdog and self._watchdog.outcome)

    def _take_record(self) -> None:
        if not self._record and (tap := self._tap(self._case.block if self._case else 0)):
            record = self._record = tap.record()
            record.has_struck &= not self._preemption or self._preemption.has_struck
            record.slept = self._nap.seconds if self._nap else 0

    def _tap(self, block: int) -> Wiretap | None:
        blocks = self._baseline.blocks
        return self._taps.get(blocks[block].port) if block < len(blocks) else None

    def _settle(self, tap: Wiretap, block: int) -> Iterator[float]:
        is_careful = self._is_check and not self._baseline.is_simulated
        target = self._baseline.blocks[block].target
        return tap.settle(target, _CAREFUL_QUIET if is_careful else QUIET)

    def _fail(self, failure: Outcome | None, deaths: list[Death]) -> None:
        if not failure:
            return
        self.failure = failure
        for who, error in deaths:
            if who not in failure.effect:
                died = f"Before that, {who} had died of {errors.name_of(error)}:"
                failure.details = [*failure.details, "", died, *errors.where(error)[1]]
                break
        if failure.problem in _STUCK:
            if self._is_frozen:
                failure.doubt = _FROZEN
            self._baseline.known_hangs.add(failure.place)


def _is_time_frozen() -> bool:
    """As by freezegun. A clock that runs, even the simulated one, never gives one time twice."""
    now = time.monotonic
    with contextlib.suppress(RuntimeError):
        if isinstance(loop := asyncio.get_running_loop(), asyncio.BaseEventLoop):
            now = loop.time
    return len({now() for _ in range(3)}) == 1
