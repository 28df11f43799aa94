"""What an exception in a disturbed run means."""

from types import FrameType

import pytest

from fusetty.explore.search import Outcome, Problem
from fusetty.testing.explore import stacks

_NONE_ADVICE = "If None is how the driver reports a failure, let the assertion accept it."
_NAME_ADVICE = "An error in may_raise skips the rest of the block, so check its values inside it."


def is_allowed(error: BaseException, may_raise: tuple[type[BaseException], ...]) -> bool:
    """A failed assertion of the test never is, even under may_raise=Exception."""
    if is_wrong_value(error) or isinstance(error, KeyboardInterrupt | SystemExit):
        return False
    members = getattr(error, "exceptions", None)  # a task group wraps what its tasks raise
    return isinstance(error, may_raise) or (
        isinstance(members, tuple) and all(is_allowed(each, may_raise) for each in members)
    )


def is_wrong_value(error: BaseException) -> bool:
    """Whether it is a check of the test that failed, and not an assertion in the driver."""
    if not isinstance(error, AssertionError):
        return isinstance(error, pytest.fail.Exception)
    frame = stacks.users_part(stacks.of_error(error))[-1][0]
    is_test_code = "@pytest_ar" in frame.f_globals or "explore" in frame.f_code.co_varnames
    return is_test_code or stacks.package_of(frame) in ("numpy", "pandas")


def timed_out(error: BaseException) -> Outcome | None:
    """A hang, if this is how pytest-timeout ended the run."""
    stack = stacks.of_error(error)
    if not any(stacks.package_of(frame) == "pytest_timeout" for frame, _ in stack[-3:]):
        return None
    place = stacks.function_of(stacks.users_part(stack)[-1][0])
    effect = "the driver was still waiting when pytest-timeout ended the run"
    return Outcome(Problem.HANG, place, effect, stacks.show(stack, error))


def during_trouble(error: BaseException, is_unplugged: bool) -> Outcome:
    """For one raised in the block, or after an unplug, that is not allowed."""
    error = _unwrapped(error)
    stack = stacks.of_error(error)
    place, details = stacks.line_of(*stacks.users_part(stack)[-1]), stacks.show(stack, error)
    if is_wrong_value(error):
        gone = " although the port was gone" if is_unplugged else ""
        effect = f"the driver gave a wrong value and raised no error{gone}"
        advice = _NONE_ADVICE if str(error).startswith("assert None ") else ""
        return Outcome(Problem.WRONG_VALUE, place, effect, details, advice)
    name = type(error).__name__
    name = f"{type(error).__module__}.{name}" if name.islower() else name  # as in struct.error
    effect = f"the driver raised {name}, which is not in may_raise"
    return Outcome(Problem.EXCEPTION, place, effect, details, _advice(error))


def afterwards(error: BaseException, test: FrameType) -> Outcome:
    """For one raised once the line is well again. Its place is the test's call that failed."""
    error = _unwrapped(error)
    stack = stacks.of_error(error)
    own = [each for each in stack if each[0].f_code is test.f_code] or stacks.users_part(stack)
    failed = "gave a wrong value" if is_wrong_value(error) else "failed"
    effect = f"the driver did not recover: a later call {failed}, with the line well again"
    details = stacks.show(stack, error)
    return Outcome(Problem.NO_RECOVERY, stacks.line_of(*own[0]), effect, details, _advice(error))


def _unwrapped(error: BaseException) -> BaseException:
    while isinstance(members := getattr(error, "exceptions", None), tuple) and len(members) == 1:
        error = members[0]
    return error


def _advice(error: BaseException) -> str:
    return _NAME_ADVICE if isinstance(error, UnboundLocalError) else ""
