"""What the errors of one disturbed run amount to."""

import dataclasses
from collections.abc import Iterable

from fusetty.explore.outcome import Outcome, Problem
from fusetty.testing.explore import errors, source, stacks
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.deaths import Death
from fusetty.testing.explore.intrusions import hides_a_cancellation
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.returns import Returns

_ASYNC_ADVICE = "Write `async with explore(...)`, so that the event loop runs as the line settles."
_FAR_END_FAILED = "that was the far end's own check, which a disturbed conversation cannot pass"
_NEEDS_THE_BLOCK = "the test needs a result of its block, which was cancelled before it had one"
_CANCEL_ADVICE = "Let it through: timeouts, task groups and Ctrl-C all count on that."
_LOCK_ADVICE = "Hold a lock from each request to the end of its reply."


class Judge:
    """Made as the disturbed block begins. It holds the test's frames, so drop it after the run."""

    def __init__(self, block: Block, returns: Returns) -> None:
        self._block, self._returns = block, returns
        self._inside: BaseException | None = None  # what ended the block, and was not excused
        self._beside: Outcome | None = None  # what went wrong in the `meanwhile` function
        self._was_cancelled = False
        self.permitted: Outcome | None = None  # the first error that was excused
        self.last_error: list[str] = []  # the traceback of the last one
        self.port_is_gone = False  # so errors are excused to the end of the test
        self.was_interrupted = False  # our cancellation reached the call in the block
        self.skipped_cleanup = self.skipped_cleanup_inside = False

    def swallows(self, error: BaseException, block: Block) -> bool:
        """Whether an error that ends this block is excused."""
        if not hides_a_cancellation(error) and self._excuses(error, block.options):
            self._note_skipped(error, block)
            return True
        if block is self._block:
            self._inside = error
        return False

    def note_cancelled(self, error: BaseException) -> None:
        """Our own cancellation has ended the block."""
        self._was_cancelled = True
        self._note_skipped(error, self._block)

    def note_meanwhile(self, error: BaseException | None, both_spoke: bool) -> None:
        """The function has ended. If it used the wire as well, neither call has an excuse."""
        options = self._block.options
        if error and not self._excuses(error, options):
            code = getattr(options.meanwhile, "__code__", None)
            self._beside = errors.during_trouble(error, code)
        elif both_spoke and (excused := self.permitted):
            effect = "one of the two calls failed, although nothing was wrong with the line"
            self._beside = Outcome(
                Problem.GAVE_UP, excused.place, effect, excused.details, _LOCK_ADVICE, cause="lock"
            )

    def after_phase(self, error: BaseException | None, deaths: Iterable[Death]) -> Outcome | None:
        """The failure, if the run has one by now."""
        if error and (hang := errors.timed_out(self._inside or error)):
            return hang
        for who, cause in deaths:
            if not self._excuses(cause, self._block.options, f", which ended {who}"):
                outcome = errors.during_trouble(cause, None)
                return dataclasses.replace(
                    outcome, effect=f"{outcome.effect}, and {who} died of it"
                )
        failure = self._failure_of(error) if error else None
        if failure and error and errors.is_a_far_ends(error):
            failure.doubt = _FAR_END_FAILED
        return failure if self._inside or not self._beside else self._beside

    def _failure_of(self, error: BaseException) -> Outcome | None:
        block, test = self._block, self._block.frame.f_code
        if self._inside:  # whatever went wrong as it was unwound
            outcome = errors.during_trouble(self._inside, test)
            if hides_a_cancellation(self._inside):
                name = errors.name_of(self._inside)
                outcome.effect = f"the driver raised {name} in place of the cancellation"
                outcome.advice = _CANCEL_ADVICE
            elif self.was_interrupted:
                outcome.effect = f"the driver swallowed that, and so {outcome.effect}"
                outcome.advice = _CANCEL_ADVICE
            return outcome
        if not self.port_is_gone:
            outcome = errors.afterwards(error, block.frame, block.options.may_raise)
            outcome.advice = outcome.advice or _ASYNC_ADVICE * block.stops_the_loop
            if self._was_cancelled and self._is_for_want_of_a_result(error):
                outcome.doubt = _NEEDS_THE_BLOCK
            return outcome
        if not self._excuses(error, block.options):
            return errors.during_trouble(error, test, is_gone=True)
        cause: BaseException | None = error
        while cause:
            self.skipped_cleanup |= any(source.skips_cleanup(*e) for e in self._in_test(cause))
            cause = cause.__context__
        return None

    def _excuses(self, error: BaseException, options: Options, more: str = "") -> bool:
        error, name = errors.unwrapped(error), None
        tests = (self._block.frame.f_code, getattr(options.meanwhile, "__code__", None))
        if errors.is_wrong_value(error) or any(t and errors.is_tests_own(error, t) for t in tests):
            name = self._returns.behind(error, options.may_return)
        if not name and errors.is_allowed(error, options.may_raise):
            name = errors.name_of(error)
        if name:
            place, self.last_error = errors.where(error)
            if more or not self.permitted:
                self.permitted = Outcome.permitted(name + more, place, self.last_error)
        return bool(name)

    def _note_skipped(self, error: BaseException, block: Block) -> None:
        ends = (each for each in stacks.of_error(error) if each[0] is block.frame)
        self.skipped_cleanup_inside |= any(source.skips_cleanup(*e, block.line) for e in ends)

    def _in_test(self, error: BaseException) -> stacks.Stack:
        """The frames of the test or fixture that it passed through, and not the driver's."""
        stack = stacks.users_part(stacks.of_error(error))
        frames = [frame for frame, _ in stack]
        if self._block.frame in frames:
            return stack[: frames.index(self._block.frame) + 1]
        is_whole = any(stacks.package_of(f) in stacks.RUNNERS for f, _ in stacks.of_error(error))
        return stack[:1] if is_whole else ()

    def _is_for_want_of_a_result(self, error: BaseException) -> bool:
        """Whether no call of the driver lies between the block and the line that failed."""
        if not errors.is_tests_own(error := errors.unwrapped(error), self._block.frame.f_code):
            return False
        frame, line = stacks.users_part(stacks.of_error(error))[-1]
        if isinstance(error, NameError):
            return True
        return frame is self._block.frame and not source.calls_after(frame, self._block.line, line)
