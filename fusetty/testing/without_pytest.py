"""Shows the dialogue where pytest's report cannot: under unittest, and in a plain program.

Importing this puts it behind pytest's own observer, which then still wins.
"""

from __future__ import annotations

import atexit
import sys
from functools import partial
from types import FrameType
from typing import TYPE_CHECKING, Any

from fusetty.client.observers import observers

if TYPE_CHECKING:
    from fusetty.testing.usage import Usage

_tests: dict[int, Usage] = {}  # by the id of a unittest case that is running
_blocks: dict[int, Usage] = {}  # by the id of a far end that runs outside any test


def _note(event: str, subject: Any) -> None:
    """See observers.py. Recording slows a port a little, so a plain program's are left alone."""
    if event in ("remove", "unmount"):
        for usage in (*_tests.values(), *_blocks.values()):
            usage.note(event, subject)
    elif test := _running_test():
        case, result = test
        if id(case) not in _tests:
            _tests[id(case)] = _new_usage()
            case.addCleanup(_end_test, case, result)
        _tests[id(case)].note(event, subject)
    elif event == "far end":
        usage = _blocks[id(subject)] = _new_usage()
        usage.note(event, subject)
        subject._after_block = partial(_end_block, id(subject))


def _new_usage() -> Usage:
    from fusetty.testing.usage import Usage

    return Usage()


def _running_test() -> tuple[Any, Any] | None:
    """The case and its result. unittest has no hooks, so only the stack tells."""
    unittest = sys.modules.get("unittest.case")
    frame: FrameType | None = sys._getframe()
    while unittest and frame:
        if frame.f_code is getattr(unittest.TestCase.run, "__code__", None):
            return frame.f_locals["self"], frame.f_locals["result"]
        frame = frame.f_back
    return None


def _end_test(case: Any, result: Any) -> None:
    """Add the dialogue to the test's last failure, which is not printed until the run ends."""
    usage, has_failed = _tests.pop(id(case)), False
    for failures in (getattr(result, "failures", ()), getattr(result, "errors", ())):
        if isinstance(failures, list) and failures:
            failed, text = failures[-1]
            if getattr(failed, "test_case", failed) is case:  # a subtest names its case
                failures[-1] = failed, f"{text}{usage.as_text()}\n"
                has_failed = True
                break
    forgotten = None if has_failed else usage.forgotten_far_end()
    usage.close()
    if forgotten:
        raise forgotten


def _end_block(far_end: int, raised: BaseException | None) -> None:
    if usage := _blocks.pop(far_end, None):
        if raised and (text := usage.as_text()):
            raised.add_note(text)
        usage.close()


def _tell_of_interrupted_tests() -> None:
    """On Ctrl-C, unittest runs no cleanups."""
    for usage in _tests.values():
        print(usage.as_text(), file=sys.stderr)


observers.insert(0, _note)
atexit.register(_tell_of_interrupted_tests)
