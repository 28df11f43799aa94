"""What the tests of inside_verdicts.py are told. One run of pytest makes them all."""

import pytest

from tests.mounted.testing.session import HERE, Session

pytestmark = [pytest.mark.timeout(900), pytest.mark.heavy]

FINDINGS = {
    "one_reading_behind": ("no recovery", "E assert 1111 == 1112"),
    "data_received[unexpected]": ("unexpected exception", "the callback SerialTransport._read"),
    "a_task_dies": ("unexpected exception", "Logging.complain died of it"),
    "expected_hides_no_other_bug": ("wrong value", "After an old reply came before the request"),
    "close_raises": ("port left open", "left for garbage collection to close"),
    "none_is_not_declared": ("wrong value", "give explore() may_return=None"),
    "none_after_the_block": ("no recovery", "E assert None == 2222"),
    "the_tests_own_line": ("unexpected exception", "the test's own line raised TypeError"),
    "backs_off": ("no recovery", "give explore() recover_within=5."),
    "a_short_split_has_no_excuse": ("gave up", "the driver gave up (SensorError)"),
    "another_adapter": ("gave up", "--fusetty-case adapter-ftdi"),
    "a_signal": ("no recovery", "bad reply: b'V1=1111*88"),
    "an_interrupt_that_ends_the_readings": ("unexpected exception", "driver swallowed that"),
    "a_cancelled_task": ("no recovery", "a request is under way"),
    "a_swallowed_cancellation": ("unexpected exception", "in place of the cancellation"),
    "meanwhile[Careful]": ("gave up", "Hold a lock"),
    "unittest": ("no recovery", "self.assertEqual(sensor.read(2), 2222)"),
    "subtests": ("no recovery", "assert sensor.read(2) == 2222"),
    "uvloop_hangs": ("hang", "Hang in read, at sensors.py"),
    "attached[Trusting]": ("no recovery", "--fusetty-case late-0"),
}
PASSES = {
    "a_retry_leaves_a_list_in_step": "in 2 cases. 1 case gave the right value",
    "data_received[permitted]": "ValueError, which ended the callback",
    "none_is_declared": "4 a permitted error: None.",
    "backs_off_as_declared": "in 3 cases.",
    "a_signal_and_a_careful_driver": "2 cases gave the right value",
    "a_cancelled_task_and_a_careful_driver": "2 cases gave the right value",
    "meanwhile[Locking]": "gave the right value, and 0 a permitted error",
    "self_is_new": "in 1 case.",
    "a_check_for_threads": "in 3 cases.",
    "frozen_time": "1 case gave the right value",
    "trio": "in 3 cases.",
    "uvloop": "in 4 cases.",
    "a_modem": "in 8 cases.",
    "attached[Careful]": "in 5 cases.",
}
OTHERS = {
    "expected_takes_a_kind": "skipped: Expected: no recovery",
    "hypothesis": "failure: fusetty.Error: explore cannot be used with Hypothesis's @given",
    "too_long": "failure: fusetty.Error: the conversation is too long to explore",
}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return Session(tmp_path_factory.mktemp("verdicts"), (HERE / "inside_verdicts.py").read_text())


def told(session, name):
    if session[name].startswith("skipped: ") and name not in OTHERS:
        pytest.skip(session[name])  # for want of subtests or uvloop
    return session[name]


@pytest.mark.parametrize("name", FINDINGS)
def test_a_finding(session, name):
    problem, words = FINDINGS[name]
    headline, _, rest = told(session, name).partition(". ")
    assert headline.startswith("failure: Exploring found 1 problem in")
    assert headline.endswith(f": {problem}")
    assert words in rest


@pytest.mark.parametrize("name", PASSES)
def test_a_pass(session, name):
    assert told(session, name).startswith("passed: Exploring found no problem")
    assert PASSES[name] in session[name]
    assert "Not counted" not in session[name]


@pytest.mark.parametrize("name", OTHERS)
def test_another_verdict(session, name):
    assert session[name].startswith(OTHERS[name])


def test_each_is_judged_here_and_none_makes_pytest_warn(session):
    assert len(session.tests) == len(FINDINGS | PASSES | OTHERS)
    assert "warnings summary" not in session.output
