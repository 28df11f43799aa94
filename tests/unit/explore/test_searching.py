"""Deciding which failures count, and telling of them. The subject is a script."""

import json
from xml.etree import ElementTree

import pytest

from fusetty.errors import Error
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.record import Record, Turn
from fusetty.explore.reports.formats import as_json, as_junit
from fusetty.explore.reports.text import report
from fusetty.explore.reports.wording import COMMAND
from fusetty.explore.searching import Search
from fusetty.explore.verdicts import is_out_of_step
from fusetty.model.disturbances.conversation import Exchange
from tests.unit.explore.conversations import target_of


def wrong(place="a", problem=Problem.WRONG_VALUE, **more):
    return Outcome(problem, f"at {place}", "it gave \x1b[2J", **more)


class Scripted:
    """It gives the outcomes that it is told to, by ID or by kind. A list is one for each run."""

    name = "scripted"

    def __init__(self, outcomes, otherwise=None):
        self.outcomes, self.otherwise = outcomes, otherwise or Outcome.right()

    def run(self, case, is_check=False):
        told = self.outcomes.get(case and case.id) or self.outcomes.get(case and case.kind)
        if isinstance(told, list):
            told = told.pop(0)
        outcome = Outcome(**vars(told or (self.otherwise if case else Outcome.right())))
        outcome.record = Record(True, [Turn("tx", b"R2\n", 1, 1)], strikes=[0])
        return outcome


def searched(outcomes, otherwise=None, only="drop lost", search=(), **scope):
    target = target_of(b"R1\n", b"V1=1\n", b"R2\n", b"V2=2\n", block=2, only=only, **scope)
    search = Search(Scripted(outcomes, otherwise), [target], **dict(search))
    search.run()
    return search.result, " ".join(report(search.result, how_to_run).split())


def how_to_run(case):
    return f"run {case.id}"


def kinds_of(result):
    return [({case.kind for case in each.cases}, each.is_expected) for each in result.findings]


def test_cases_with_one_outcome_are_one_finding():
    result, text = searched({"drop": wrong(), "drop-1": wrong("b")})
    assert [len(finding.cases) for finding in result.findings] == [4, 1]
    assert text.startswith("Exploring found 2 problems in 6 cases: wrong value (2). 1. Wrong value")
    assert "The same in 3 more cases: drop (3). Run it alone: run drop-0" in text
    assert "no driver can notice" in text and "\x1b" not in text


@pytest.mark.parametrize("problem", [Problem.WRONG_VALUE, Problem.NO_RECOVERY])
@pytest.mark.parametrize("expected", ["drop-1", "drop"])
def test_an_expected_case_hides_no_other_bug_at_its_assertion(problem, expected):
    outcomes = dict.fromkeys(["drop", "stale"], wrong(problem=problem))
    result, _ = searched(outcomes, only="drop stale", expected=expected)
    assert kinds_of(result) == [({"drop"}, True), ({"stale"}, False)]


@pytest.mark.parametrize("expected", ["late-0", "stale"])
def test_an_expected_case_covers_the_other_ways_to_leave_bytes_behind(expected):
    outcomes = dict.fromkeys(["late", "pause", "stale"], wrong(problem=Problem.NO_RECOVERY))
    assert not searched(outcomes, only=list(outcomes), expected=expected)[0].has_failed()


@pytest.mark.parametrize("expected", ["lost", "lost-0"])
def test_what_was_expected_must_fail(expected):
    result, text = searched({}, expected=expected)
    assert result.has_failed() and f"{expected} was expected to fail, but it passes" in text


def test_one_bug_in_a_parser_is_one_finding_whatever_it_raises_and_whenever():
    result, _ = searched(
        {
            "drop": wrong("line 1", Problem.EXCEPTION, cause="in parse"),
            "drop-2": wrong("line 2", Problem.EXCEPTION, cause="in parse"),
            "lost": wrong("the next call", Problem.NO_RECOVERY, cause="in parse"),
        }
    )
    assert kinds_of(result) == [({"drop", "lost"}, False)]


@pytest.mark.parametrize("again", [None, wrong("b")])
@pytest.mark.parametrize("must_judge", [False, True])
def test_a_failure_that_does_not_repeat_is_a_warning_or_a_failure_on_request(again, must_judge):
    result, text = searched({"drop-1": [wrong(), again]}, search={"must_judge": must_judge})
    assert result.has_failed() == must_judge and not result.findings
    assert "but could not judge 1" in text and "Not counted: drop-1." in text


def test_nothing_counts_once_a_clean_run_fails():
    result, text = searched({"drop-1": wrong(), None: wrong()})
    assert result.has_failed() and not result.findings
    assert "after the case drop-1 it failed with nothing disturbed" in text


def test_only_a_thorough_search_wants_success_after_a_split_and_it_shrinks_the_pause():
    gives_up = {"split": Outcome.permitted("SensorError"), "split-1-2ms": Outcome.right()}
    assert not searched(gives_up, only="split")[0].findings
    result, text = searched(gives_up, only="split", thorough=True)
    assert result.findings[0].case.id == "split-1-5ms"
    assert "paused for 5 ms at 1 of its 5 bytes, the driver gave up (SensorError)" in text


def test_a_pass_says_what_it_proves_and_what_to_add():
    _, text = searched({"split": Outcome.right()}, Outcome.permitted("Timeout"), only=None)
    assert "4 cases gave the right value, and 25 a permitted error: Timeout." in text
    assert "babble, checksum, length, pairs (thorough=True)" in text
    assert "unsolicited (Responder(unsolicited=[...]))" in text
    assert "proves only" not in text


def test_a_driver_that_always_raises_is_told_so():
    assert "never gave the right value" in searched({}, Outcome.permitted("Timeout"))[1]


def test_an_unlikely_finding_says_when_it_can_happen_unless_a_likely_one_is_the_same():
    hang = wrong(problem=Problem.HANG)
    assert 'add_port(adapter="ftdi")' in searched({"stall": hang}, only="stall lost")[1]
    assert "add_port" not in searched({"stall": hang, "lost": hang}, only="stall lost")[1]
    assert "gives that reply only later" in searched({"stale": wrong()}, only="stale")[1]


@pytest.mark.parametrize("reads_old_input_away", [False, True])
def test_a_reply_held_until_the_next_request_is_no_finding_if_old_input_is_read_away(
    reads_old_input_away,
):
    outcomes = {"late": wrong(), "duplicate": None if reads_old_input_away else wrong()}
    assert searched(outcomes, only="late", whole_run=True)[0].has_failed() != reads_old_input_away


def test_a_search_stops_when_its_time_is_up():
    result, text = searched({}, search={"max_time": 0})
    assert result.ran == 1 and "with at least 5 cases to go" in text


def test_a_search_with_no_case_is_an_error():
    with pytest.raises(Error, match=r"\(reboot\) applies"):
        searched({}, only="reboot")


def test_json_and_junit_hold_every_case():
    outcomes = {"drop-0": wrong(), "drop-1": wrong(), "drop-2": [wrong("b"), None]}
    result, _ = searched(outcomes | {"lost": Outcome.permitted("status 1")})
    told = json.loads(as_json(result, how_to_run, COMMAND))
    verdicts = ["failed", "failed", "not judged", "right", "right", "permitted"]
    assert [case["verdict"] for case in told["cases"]] == verdicts
    assert not told["passed"] and told["tally"]["permitted"] == {"status 1": 1}
    assert [(each["run"], each["cases"]) for each in told["findings"]] == [
        ("run drop-0", ["drop-0", "drop-1"])
    ]
    (suite,) = ElementTree.fromstring(as_junit(result, how_to_run, COMMAND))
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["6", "2", "1"]
    assert "the 1st byte of the reply was lost" in suite.find("testcase/failure").text


def test_only_another_answer_to_a_retry_is_the_far_ends_fault():
    first, second, other = Exchange(b"q", b"1"), Exchange(b"q", b"2"), Exchange(b"r", b"3")
    assert is_out_of_step([first], [first, second])
    assert is_out_of_step([first, other], [first, Exchange(b"q", b"3")])
    assert not is_out_of_step([first], [first, first])
    assert not is_out_of_step([first, second], [first, second])
