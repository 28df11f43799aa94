"""What an exception in a disturbed run means."""

import sys
from types import CodeType, FrameType

import pytest

from fusetty.explore.outcome import Outcome, Problem
from fusetty.testing import pytest_internals
from fusetty.testing.explore import stacks

_RETURN_ADVICE = "If None is how the driver reports a failure, give explore() may_return=None."
_NAME_ADVICE = "An error in may_raise skips the rest of the block, so check its values inside it."

Kinds = tuple[type[BaseException], ...]


def is_allowed(error: BaseException, may_raise: Kinds) -> bool:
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
    if not (stack := stacks.users_part(stacks.of_error(error))):
        return True
    frame = stack[-1][0]
    is_test_code = pytest_internals.has_rewritten_asserts(frame)
    return (
        is_test_code
        or "explore" in frame.f_code.co_varnames
        or stacks.package_of(frame) in ("numpy", "pandas")
    )


def is_tests_own(error: BaseException, test: CodeType) -> bool:
    """Whether the test's own line raised it, and no call of the driver."""
    frames = (frame for frame, _ in reversed(stacks.of_error(error)))
    last = next((f for f in frames if stacks.package_of(f) not in sys.stdlib_module_names), None)
    if not last:
        return False
    is_inner = last.f_code.co_name.startswith("<") and last.f_code in test.co_consts  # a lambda
    return last.f_code is test or is_inner or last.f_code.co_name.startswith("test")


def is_a_far_ends(error: BaseException) -> bool:
    """Whether a far end raised it."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in stacks.of_error(error))
    return any(name.startswith("fusetty.far_ends") for name in modules)


def name_of(error: BaseException) -> str:
    """Such as "ValueError", and "struct.error" where the name alone says nothing."""
    kind = type(unwrapped(error))
    return f"{kind.__module__}.{kind.__name__}" if kind.__name__.islower() else kind.__name__


def timed_out(error: BaseException) -> Outcome | None:
    """A hang, if this is how pytest-timeout ended the run."""
    stack = stacks.of_error(error)
    if not any(stacks.package_of(frame) == "pytest_timeout" for frame, _ in stack[-3:]):
        return None
    place = stacks.function_of(stacks.users_part(stack)[-1][0])
    effect = "the driver was still waiting when pytest-timeout ended the run"
    return Outcome(Problem.HANG, place, effect, stacks.show(stack, error))


def where(error: BaseException) -> tuple[str, list[str]]:
    """The place in the user's code that raised it, and its traceback."""
    stack = stacks.of_error(error := unwrapped(error))
    place = stacks.line_of(*stacks.users_part(stack)[-1]) if stack else ""
    return place, stacks.show(stack, error)


def during_trouble(error: BaseException, test: CodeType | None, is_gone: bool = False) -> Outcome:
    """For one raised in the block, or after an unplug, that is not allowed."""
    error = unwrapped(error)
    place, details = where(error)
    if is_wrong_value(error):
        gone = " although the port was gone" if is_gone else ""
        effect = f"the driver gave a wrong value and raised no error{gone}"
        return Outcome(Problem.WRONG_VALUE, place, effect, details, _advice(error))
    if test and is_tests_own(error, test):
        effect = f"the test's own line raised {name_of(error)}, which is not in may_raise"
        return Outcome(Problem.EXCEPTION, place, effect, details, _advice(error))
    effect = f"the driver raised {name_of(error)}, which is not in may_raise"
    return Outcome(Problem.EXCEPTION, place, effect, details, cause=_cause(error))


def afterwards(error: BaseException, test: FrameType, may_raise: Kinds) -> Outcome:
    """For one raised once the line is well again. Its place is the test's call that failed."""
    error = unwrapped(error)
    stack = stacks.of_error(error)
    own = [each for each in stack if each[0].f_code is test.f_code] or stacks.users_part(stack)
    cause = ""
    if is_wrong_value(error):
        failed = "a later call gave a wrong value"
    elif is_tests_own(error, test.f_code):
        failed = f"a later line of the test raised {name_of(error)}"
    else:
        failed = "a later call failed"
        cause = "" if is_allowed(error, may_raise) else _cause(error)
    effect = f"the driver did not recover: {failed}, with the line well again"
    advice = _NAME_ADVICE * isinstance(error, UnboundLocalError)
    place = stacks.line_of(*own[0]) if own else ""
    return Outcome(Problem.NO_RECOVERY, place, effect, stacks.show(stack, error), advice, cause)


def unwrapped(error: BaseException) -> BaseException:
    """Out of the groups in which it is alone."""
    while isinstance(members := getattr(error, "exceptions", None), tuple) and len(members) == 1:
        error = members[0]
    return error


def _cause(error: BaseException) -> str:
    """One parser bug raises several kinds of error, from several lines of one function."""
    stack = stacks.users_part(stacks.of_error(error))
    return stacks.function_of(stack[-1][0]) if stack else ""


def _advice(error: BaseException) -> str:
    if isinstance(error, UnboundLocalError):
        return _NAME_ADVICE
    words = str(error).split()
    return _RETURN_ADVICE if words[:2] == ["assert", "None"] or "'NoneType'" in words else ""
