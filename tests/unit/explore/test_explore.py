"""Choosing cases, and deciding which failures count. Nothing here is mounted."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.explore.patience import Patience, Stuck
from fusetty.explore.plan import Plan, cases_in, choose_kinds, within_budget
from fusetty.explore.report import report
from fusetty.explore.search import Outcome, Problem, Result, is_out_of_step, search
from fusetty.explore.transcript import Span, Transcript
from fusetty.model.disturbances import KINDS, parse
from fusetty.model.disturbances.conversation import Exchange
from fusetty.model.disturbances.stale import can_be_told_apart


def events_of(*turns):
    """Requests and replies in turn, a second apart and a byte at a time."""
    return [
        {
            "time": n + at / 960,
            "event": ("tx", "rx")[n % 2],
            "data": f"{byte:02x}",
            "format": "9600 8N1",
        }
        for n, data in enumerate(turns)
        for at, byte in enumerate(data)
    ]


def cases_of(*turns, kinds=None, can_stall=True):
    events = events_of(*turns)
    said = Transcript(events, Span(0, len(events), len(events)))
    return list(cases_in(said.conversation(can_stall), choose_kinds(kinds, ())))


def test_the_ids_of_one_exchange_never_change():
    assert " ".join(case.id for case in cases_of(b"R\n", b"42\n")) == (
        "noise-0-00 noise-0-ff drop-0 drop-1 drop-2 lost-0 late-0 split-1 split-2 truncate-1 "
        "truncate-2 pause-1 pause-2 duplicate-0 stale echo-0 stall-0 unplug unplug-0 unplug-1"
    )


@given(st.lists(st.binary(max_size=6), min_size=1, max_size=5).filter(any))
def test_every_case_has_an_id_of_its_own_a_sentence_and_a_line_that_the_server_takes(turns):
    cases = cases_of(*turns, kinds="all")
    assert len({case.id for case in cases}) == len(cases)
    for case in cases:
        assert parse(str(case.disturbance)) == case.disturbance
        assert case.message.label in case.disturbance.describe(case.message)


def test_places_are_counted_through_the_block_and_told_by_message():
    case = cases_of(b"a", b"123", b"b", b"456", kinds="drop")[4]
    assert case.id == "drop-4"
    assert case.disturbance.describe(case.message) == "the 2nd byte of the 2nd reply was lost"


def test_a_message_that_begins_after_the_block_is_not_disturbed():
    events = events_of(b"a", b"12", b"", b"34")
    said = Transcript(events, Span(0, 2, 5))
    assert [message.data for message in said.conversation(True).messages] == [b"a", b"12"]
    assert said.slowest_reply() == 1


def test_what_no_driver_could_survive_is_not_tried():
    write = bytes.fromhex("01 06 00 01 00 03 98 0b")
    assert cases_of(write, write, kinds="echo") == []
    assert cases_of(b"a", b"1", kinds="stall", can_stall=False) == []
    assert cases_of(b"", b"$GPGGA\r\n", kinds="stale duplicate") == []


@pytest.mark.parametrize(
    ("turns", "differ"),
    [
        ((b"010C\r", b"7E8 04 41 0C 1A F8\r>", b"010D\r", b"7E8 03 41 0D 32\r>"), True),
        ((b"010C\r", b"7E804410C1AF8\r>", b"010D\r", b"7E803410D32\r>"), True),
        ((b"AT+CSQ\r", b"+CSQ: 17,99\r\n", b"AT+CREG?\r", b"+CREG: 0,1\r\n"), True),
        ((b"R1\n", b"V1=1111\n", b"R2\n", b"V2=2222\n"), True),
        ((b"R1\n", b"1 1111\n", b"R2\n", b"2 2222\n"), True),
        ((b"\1\3\0\1\0\1cc", b"\1\3\2\0\7cc", b"\2\3\0\1\0\1cc", b"\2\3\2\0\7cc"), True),
        ((b"\1\3\0\1\0\1cc", b"\1\3\2\0\1cc", b"\1\3\0\2\0\1cc", b"\1\3\2\0\2cc"), False),
        ((b"READ 1\r", b"1111\r", b"READ 2\r", b"2222\r"), False),
        ((b"READ 1\r", b"1.5 V\r", b"READ 2\r", b"2.5 V\r"), False),
        ((b"READ 1\r", b"1 V\r", b"READ 2\r", b"2 V\r"), False),
        ((b"R01\r", b"1001*3F\r", b"R02\r", b"1002*40\r"), False),
        ((b"R01\r", b"1001 mV\r", b"R02\r", b"1002 mV\r"), False),
        ((b"R11\r", b"1111\r", b"R22\r", b"2222\r"), False),
        ((b"TEMP?\r", b"20.5\r", b"HUM?\r", b"7\r"), False),
        ((b"TEMP?\r", b"T=20\r", b"TEMP?\r", b"T=21\r"), False),
    ],
)
def test_whether_replies_name_their_requests(turns, differ):
    assert can_be_told_apart(Exchange(*turns[:2]), Exchange(*turns[2:])) == differ


def test_a_budget_takes_each_kind_then_the_edges_and_then_a_seeded_sample():
    cases = cases_of(*[b"ask", b"x" * 300] * 3)
    assert {case.kind for case in within_budget(cases, 12, 0).cases} == KINDS.keys() - {"flip"}
    plan = within_budget(cases, 200, 0)
    assert {case for case in cases if case.is_at_an_edge()} < set(plan.cases)
    assert Counter(case.kind for case in plan.cases) + plan.left_out == Counter(
        c.kind for c in cases
    )
    assert len(plan.cases) == 200
    assert plan.cases == within_budget(cases, 200, 0).cases != within_budget(cases, 200, 1).cases
    assert within_budget(cases, 1, 0, {"drop-777"}).cases[0].id == "drop-777"


class Scripted:
    """Fails at the places that it is told to, run after run. None stands for a clean run."""

    def __init__(self, places):
        self.places = {id: iter(each) for id, each in places.items()}

    def run(self, case, is_check=False):
        place = next(self.places.get(case and case.id, iter(())), None)
        return place and Outcome(Problem.WRONG_VALUE, f"at {place}", "it gave \x1b[2J")


def searched(places, expected=()):
    result = Result(Plan(cases_of(b"R", b"123", kinds="drop lost")))
    search(Scripted(places), result, expected, False, lambda _: None)
    return result, " ".join(report(result, lambda case: f"run {case.id}").split())


def test_cases_with_one_outcome_are_one_finding():
    result, text = searched({"drop-0": "aa", "drop-1": "bb", "drop-2": "a", "lost-0": "a"})
    assert [len(finding.cases) for finding in result.findings] == [3, 1]
    assert text.startswith("Exploring found 2 problems in 4 cases: wrong value (2). 1. Wrong value")
    assert "The same in 2 more cases: drop, lost. Run it alone: run drop-0" in text
    assert text.count("no driver can notice") == 1 and "\x1b" not in text


@pytest.mark.parametrize("runs", ["a", "ab"])
def test_a_failure_that_does_not_repeat_does_not_count(runs):
    result, text = searched({"drop-1": runs})
    assert not result.has_failed()
    assert "Not counted: drop-1." in text


def test_nothing_counts_once_a_clean_run_fails():
    result, text = searched({"drop-1": "aa", None: "a"})
    assert result.has_failed() and not result.findings
    assert "after the case drop-1 it failed with nothing disturbed" in text


def test_only_another_answer_to_a_retry_is_the_far_ends_fault():
    first, second, other = Exchange(b"q", b"1"), Exchange(b"q", b"2"), Exchange(b"r", b"3")
    assert is_out_of_step([first], [first, second])
    assert is_out_of_step([first, other], [first, Exchange(b"q", b"3")])
    assert not is_out_of_step([first], [first, first])
    assert not is_out_of_step([first, second], [first, second])


@pytest.mark.parametrize(
    ("is_simulated", "timeout", "share", "verdict", "when"),
    [
        (True, None, 0, Stuck.HANG, 3600),
        (True, None, 0.1, Stuck.HANG, 60),
        (True, 200, 0.1, Stuck.HANG, 200),
        (False, None, 0, Stuck.HANG, 60),
        (True, None, 1, Stuck.SPIN, 3.5),
    ],
)
def test_patience(tmp_path, is_simulated, timeout, share, verdict, when):
    patience, stuck = Patience(timeout, is_simulated, 0, 0), None
    while not stuck:
        waited = patience.waited + min(patience.until_next_look(), 0.5 / share if share else 9999)
        (tmp_path / "schedstat").write_text(f"{int(waited * share * 1e9)} 0 1")
        stuck = patience.look(waited, [tmp_path], [])
    assert (stuck, patience.waited) == (verdict, pytest.approx(when))
