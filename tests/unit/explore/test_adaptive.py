"""The cases that follow from other runs: slow replies and pairs. The program is a model."""

import pytest

from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.record import Record, Turn
from fusetty.explore.reports.text import report
from fusetty.explore.searching import Search
from tests.unit.explore.conversations import target_of

REQUEST, REPLY, ON_THE_WIRE = b"R1\n", b"1111\n", 0.005


class Waits:
    """It gives up after `timeout`, and then rests. If it `sleeps`, it looks only at that moment."""

    name = "waits"

    def __init__(self, timeout, rest=0, sleeps=False, between_bytes=1):
        self.timeout, self.rest, self.sleeps = timeout, rest, sleeps
        self.between_bytes = between_bytes

    def run(self, case, is_check=False):
        if not case:
            return Outcome.right()
        (fault,) = case.disturbances
        pieces = getattr(fault, "pieces", None)
        delay = getattr(fault, "seconds", 999) * (pieces - 1 if pieces else 1)
        end, outcome = self.timeout if self.sleeps else delay + ON_THE_WIRE, Outcome.right()
        if delay + ON_THE_WIRE > self.timeout or (pieces and fault.seconds > self.between_bytes):
            end, outcome = self.timeout + self.rest, Outcome.permitted("Timeout")
        turns = [Turn("tx", REQUEST, -0.003, 0), Turn("rx", REPLY, 0, ON_THE_WIRE)]
        outcome.record = Record(True, turns, [0], end if self.sleeps else delay, end)
        return outcome


def search_of(subject, only, **facts):
    return Search(subject, [target_of(REQUEST, REPLY, only=only, facts=facts)])


def result_of(subject, only, **facts):
    (search := search_of(subject, only, **facts)).run()
    return search.result


@pytest.mark.parametrize("timeout", [0.01, 0.05, 1, 600])
@pytest.mark.parametrize("rest", [0, 0.05, 30])
def test_slowness_stays_within_the_programs_patience_however_long_it_rests(timeout, rest):
    result = result_of(Waits(timeout, rest), "slow")
    assert not result.findings and result.right == result.ran == result.planned > 0


def test_a_fixed_sleep_gets_a_reply_that_is_slower():
    (finding,) = result_of(Waits(0.1, sleeps=True), "slow").findings
    assert finding.outcome.problem is Problem.GAVE_UP
    assert finding.case.sentence == "the reply began 120 ms later than usual"
    assert search_of(Waits(0.1, sleeps=True), "drop").find("slow-0") == finding.case


def test_a_trickle_is_shrunk_and_is_no_finding_where_silence_ends_a_frame():
    impatient = Waits(1, between_bytes=0.004)
    assert [each.case.id for each in result_of(impatient, "slow").findings] == ["slow-0-halves"]
    assert not result_of(impatient, "slow", frames_end_by_silence=True).findings


class Retries:
    """It asks again after one fault, if it has two `tries`. A lost retry gives a wrong value."""

    name = "retries"

    def __init__(self, tries, misled_by=("lost",)):
        self.tries, self.misled_by = tries, misled_by

    def run(self, case, is_check=False):
        is_wrong = case and case.faults[1:] and case.kinds[1] in self.misled_by
        outcome = Outcome(Problem.WRONG_VALUE, "at a") if is_wrong else Outcome.right()
        exchanges = [[REQUEST, REPLY], [b"R2\n", b"2222\n"]]
        exchanges[bool(case and case.disturbances[0].at >= len(REPLY))] *= self.tries
        said = [*exchanges[0], *exchanges[1]]
        turns = [Turn(("tx", "rx")[n % 2], data, n, n) for n, data in enumerate(said)]
        outcome.record = Record(True, turns, [0])
        return outcome


def pairs_of(subject, **scope):
    target = target_of(REQUEST, REPLY, b"R2\n", b"2222\n", only="drop lost late pairs", **scope)
    (search := Search(subject, [target])).run()
    return search, [each.case.id for each in search.result.verdicts if each.case.kind == "pairs"]


def test_a_second_fault_goes_only_where_the_first_has_led():
    assert pairs_of(Retries(tries=1))[1] == []
    search, pairs = pairs_of(Retries(tries=2))
    assert sorted(pairs) == sorted(
        f"{first}-{at}+{second}-{at + later}"
        for at in (0, 5)
        for first in ("drop", "lost")
        for second, later in (("drop", 7), ("lost", 5), ("late", 5))
    )
    (finding,) = search.result.findings
    assert search.find(finding.case.id) == finding.case
    assert finding.case.sentence.endswith("was lost and then the 2nd reply was lost")


def test_a_pair_counts_under_its_second_fault():
    subject = Retries(2, misled_by=("drop", "lost"))
    result = pairs_of(subject, expected="drop")[0].result
    seconds = [({c.kinds[1] for c in each.cases}, each.is_expected) for each in result.findings]
    assert seconds == [({"drop"}, True), ({"lost"}, False)]
    told = " ".join(report(pairs_of(subject)[0].result, str).split())
    assert told.count("no driver can notice this") == 1


def test_pairs_can_be_expected_and_keep_to_the_budget():
    assert not pairs_of(Retries(2), expected="lost-0+lost-5")[0].result.has_failed()
    result = pairs_of(Retries(2), budget=8)[0].result
    assert result.ran == 8 and result.left_out["pairs"] > 0
