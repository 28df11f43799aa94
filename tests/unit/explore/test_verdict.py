"""What the end of a command's run means."""

import re
import signal

import pytest

from fusetty.cli import explore_options
from fusetty.errors import Error
from fusetty.explore.command.verdict import Ending, Judge, Rules
from fusetty.explore.outcome import Problem

RIGHT = b"temp=21.5\nrh=40\n"
TRACEBACK = b'Traceback (most recent call last):\n  File "a.py", line 3, in <module>\n    f()\n%s\n'
OVERFLOW = b"a.c:2:8: runtime error: signed integer overflow\n"


def judged(status, output=RIGHT, errors=b"", rules=None, block=False, **more):
    judge = Judge(rules or Rules(), Ending(0, RIGHT), [b"rh=40\n"] * block)
    return judge.outcome(Ending(status, output, errors, outlived_its_block=block, **more))


def test_an_uncaught_exception_is_a_crash_unless_it_is_of_io_or_is_permitted():
    crash = judged(1, b"", TRACEBACK % b"IndexError: out of range")
    assert (crash.problem, crash.place) == (Problem.CRASH, "at a.py:3")
    assert crash.details[-1] == "IndexError: out of range"
    assert judged(1, TRACEBACK % b"KeyError: 1").problem is Problem.CRASH  # as after 2>&1
    assert judged(1, b"", TRACEBACK % b"TimeoutError").excuse == "status 1: TimeoutError"
    rules = Rules(may_raise=[re.compile("^Bad.*sum")])
    assert not judged(1, b"", TRACEBACK % b"BadReply: checksum", rules).problem
    assert judged(1, b"", TRACEBACK % b"BadReply: length", rules).problem is Problem.CRASH


def test_a_program_that_goes_on_has_caught_its_exception_but_not_its_undefined_behaviour():
    assert not judged(0, errors=TRACEBACK % b"IndexError").problem
    assert judged(0, errors=TRACEBACK % b"IndexError", block=True).problem is Problem.CRASH
    assert judged(0, errors=OVERFLOW).problem is Problem.CRASH
    assert judged(0, errors=OVERFLOW, rules=Rules(test=True)).problem is Problem.CRASH


def test_errors_that_differ_only_in_their_data_are_counted_together():
    said = b"bad reply: '1=1' (3 bytes)\n", b"bad reply: 'x' (12 bytes)\n", b"no reply\n"
    one, other, third = (judged(2, b"", each).excuse for each in said)
    assert one == other != third == "status 2: no reply"


def test_each_way_of_printing_something_else_is_a_cause_of_its_own():
    groups = [
        [
            b"temp=2.5\nrh=40\n",
            b"tmp=21.5\nrh=40\n",
            b"retrying\ntemp=1.5\nrh=40\n",
            RIGHT + b"7\n",
        ],
        [b"retrying (1)\n" + RIGHT, b"temp=21.5\nretrying (2)\nrh=40\n"],
        [b"retrying: " + RIGHT],
        [b"retrying: temp=1.5\nrh=40\n"],
        [b"no answer\nrh=40\n"],
        [b"rh=40\n", b""],
    ]
    causes = [{judged(0, output).cause for output in group} for group in groups]
    assert [len(each) for each in causes] == [1] * len(groups)
    assert len(set.union(*causes)) == len(groups)


def test_ok_status():
    rules = Rules(ok_status={2})
    assert judged(2, rules=rules).excuse == "status 2"
    assert judged(3, rules=rules).problem is Problem.EXCEPTION
    judge = Judge(rules, Ending(2, RIGHT))  # its success is 2
    assert judge.outcome(Ending(2, b"1\n")).problem is Problem.WRONG_OUTPUT


@pytest.mark.parametrize(
    "line",
    [b"not ok 2 reads", b"test reads ... FAILED", b"--- FAIL: reads (0.00s)",
     b"1/2 Test #1: reads ....***Failed  0.1 sec"],
)  # fmt: skip
def test_a_suites_status_is_the_verdict(line):
    rules = Rules(test=True)
    assert not judged(0, b"finished in 0.31s\n", rules=rules).problem
    failed = judged(1, line + b"\n", rules=rules)
    assert (failed.problem, failed.place) == (Problem.FAILED_TEST, "in reads")


def test_a_suite_is_known_by_its_output():
    assert Ending(0, b"1..1\nok 1 reads\n").is_of_a_suite()
    assert not Ending(0, b"ok 12\n").is_of_a_suite()


def test_a_check_takes_the_place_of_the_output():
    assert not judged(0, b"sent in 3 s\n", check=Ending(0)).problem
    assert judged(0, check=Ending(1, b"differ\n")).problem is Problem.FAILED_CHECK


def test_after_a_block_only_success_will_do():
    assert judged(1, block=True).problem is Problem.NO_RECOVERY
    assert judged(1, block=True, port_is_gone=True).excuse
    assert judged(0, b"no answer\nrh=40\n", block=True).excuse == "no answer"
    for output in b"temp=21.5\nno answer\n", b"temp=2\nrh=40\n":
        assert judged(0, output, block=True).problem is Problem.WRONG_OUTPUT


def test_it_may_die_only_of_the_signal_that_was_sent():
    assert judged(-signal.SIGINT).problem is judged(139).problem is Problem.CRASH
    assert judged(-signal.SIGINT, rules=Rules(signal=signal.SIGINT)).excuse == "signal 2"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--ok-status=256", "use statuses up to 255"),
        ("--ok-status=5-3", "use statuses up to 255"),
        ("--ok-status=", "use statuses up to 255"),
        ("--may-raise=(", "no regular expression"),
        ("--signal=KILL --thorough", "unknown signal"),
        ("--signal=USR1", "goes with --thorough"),
        ("--jobs=0", "use 1 to 64"),
        ("--jobs=2 --check=true", "another job's"),
        ("--max-time=nan", "--max-time"),
        ("--health=true --test", "does not go with"),
        ("--recover-within=3", "goes with --health"),
        ("--junit=/no/such/file", "cannot write"),
        ("--only=dorp", "unknown disturbance 'dorp'"),
        ("--budget=0", "budget is 0"),
        ("--adapter=fdti", "unknown adapter"),
        ("--data=hex", "--data goes with --replay"),
    ],
)
def test_a_mistake_in_the_options_is_named_before_anything_runs(capsys, flags, cause):
    with pytest.raises((Error, SystemExit)) as raised:
        explore_options.parse(["--modem", *flags.split(), "--", "true"], None)
    assert cause in str(raised.value) + capsys.readouterr().err
