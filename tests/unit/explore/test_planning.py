"""Choosing cases from a clean run."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.explore.devices import frames_end_by_silence
from fusetty.explore.planning import within_budget
from fusetty.explore.scope import KIND_NAMES
from fusetty.explore.traffic import Span, Traffic
from fusetty.model.disturbances import parse
from fusetty.model.disturbances.conversation import Exchange, Message
from fusetty.model.disturbances.stale import can_be_told_apart
from tests.unit.explore.conversations import cases_of, events_of


def test_the_ids_of_one_exchange_never_change():
    assert " ".join(case.id for case in cases_of(b"R\n", b"42\n")) == (
        "noise-0-00 noise-0-ff drop-0 drop-1 drop-2 lost-0 late-0 split-1 split-2 truncate-1 "
        "truncate-2 pause-1 pause-2 duplicate-0 stale echo-0 stall-0 unplug unplug-0 unplug-1"
    )


@given(st.lists(st.binary(max_size=6), min_size=1, max_size=5).filter(any))
def test_every_case_has_an_id_of_its_own_a_sentence_and_a_line_that_the_server_takes(turns):
    cases = cases_of(*turns, only=KIND_NAMES, replug=True, whole_run=True)
    assert len({case.id for case in cases}) == len(cases)
    for case in cases:
        ((disturbance, message),) = case.faults
        assert parse(disturbance.line()) == disturbance or case.kind in ("checksum", "length")
        assert message.label in case.sentence or case.id.startswith("midstream-tail")


def test_places_are_counted_through_the_block_and_told_by_message():
    case = cases_of(b"a", b"123", b"b", b"456", only="drop")[4]
    assert case.id == "drop-4"
    assert case.sentence == "the 2nd byte of the 2nd reply was lost"


def test_a_message_that_begins_after_the_block_is_not_disturbed():
    events = events_of(b"a", b"12", b"", b"34")
    said = Traffic(events, Span(0, 2, 5))
    assert [message.data for message in said.conversation().messages] == [b"a", b"12"]
    assert said.slowest_reply() == 1


def test_a_quick_exchange_after_an_echoed_one_is_no_rest_of_it():
    said = [(0, "tx", b"A"), (1, "rx", b"A"), (1, "tx", b"\r"), (2, "rx", b"\rOK\r")]
    said += [(7, "tx", b"B\r"), (10, "rx", b"OK\r")]
    events = [
        {"time": frames / 960, "event": way, "data": data.hex(), "format": "9600 8N1"}
        for frames, way, data in said
    ]
    for began, labels in ((4, ["the request", "the reply"]), (3, ["the rest of the 1st reply"])):
        messages = Traffic(events, Span(began, 6, 6)).conversation().messages
        assert [message.label for message in messages][: len(labels)] == labels


def test_what_no_driver_could_survive_is_not_tried():
    write = bytes.fromhex("01 06 00 01 00 03 98 0b")
    assert cases_of(write, write, only="echo") == []
    assert cases_of(b"a", b"1", only="stall", facts={"can_stall": False}) == []
    assert cases_of(b"", b"$GPGGA\r\n", only="stale duplicate") == []


@pytest.mark.parametrize(
    ("turns", "differ"),
    [
        ((b"010C\r", b"7E8 04 41 0C 1A F8\r>", b"010D\r", b"7E8 03 41 0D 32\r>"), True),
        ((b"010C\r", b"7E804410C1AF8\r>", b"010D\r", b"7E803410D32\r>"), True),
        ((b"AT+CSQ\r", b"+CSQ: 17,99\r\n", b"AT+CREG?\r", b"+CREG: 0,1\r\n"), True),
        ((b"R1\n", b"V1=1111\n", b"R2\n", b"V2=2222\n"), True),
        ((b"R1\n", b"V1=1111\n", b"UNIT mV;R2\n", b"V2=2222\n"), True),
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
    assert {case.kind for case in within_budget(cases, 12, 0)[0]} == {case.kind for case in cases}
    chosen, left_out = within_budget(cases, 200, 0)
    assert {case for case in cases if case.is_at_an_edge()} < set(chosen)
    assert Counter(case.kind for case in chosen) + left_out == Counter(c.kind for c in cases)
    assert len(chosen) == 200
    assert chosen == within_budget(cases, 200, 0)[0] != within_budget(cases, 200, 1)[0]


def test_nothing_new_is_tried_unless_it_is_asked_for():
    released = {"noise", "drop", "lost", "late", "split", "truncate", "pause", "duplicate"}
    released |= {"stale", "echo", "stall", "unplug"}
    can = {"can": ["cancel", "adapter"]}
    assert {case.kind for case in cases_of(b"R\n", b"42\n", **can)} == released
    assert {case.kind for case in cases_of(b"R\n", b"42\n", only="all", **can)} - released == {
        "flip"
    }
    more = {case.kind for case in cases_of(b"R\n", b"42\n", thorough=True, **can)} - released
    assert more == {"midstream", "garbled", "babble", "cancel", "adapter"}


def test_where_silence_ends_a_frame_nothing_that_could_cut_one_is_harmless():
    options = {"thorough": True, "can": ["adapter"], "only": "split adapter"}
    assert all(case.is_harmless for case in cases_of(b"R\n", b"42\n", **options))
    cases = cases_of(b"R\n", b"42\n", facts={"frames_end_by_silence": True}, **options)
    assert not any(c.is_harmless for c in cases if c.kind == "split" or c.adapter == "ftdi")


@pytest.mark.parametrize(("reply", "is_rtu"), [("0103020007f986", True), ("0103020007f987", False)])
def test_modbus_rtu_is_known_by_its_crc(reply, is_rtu):
    assert frames_end_by_silence([], [Message("rx", 0, bytes.fromhex(reply))]) == is_rtu


@pytest.mark.parametrize(
    ("request_", "facts", "heard"),
    [
        (b"VOLT 5\r\nVOLT?\r\n", {}, [b"VOLT 5\r\nV\x0fLT?\r\n", b"VOLT 5\r\n"]),
        (b"A;R;", {"terminator": b";"}, [b"A;\x12;", b"A;"]),
        (b"\1\2\3\4", {}, [b"\1\2\x13\4", b""]),
        (b"\1\2\3\4", {"is_whole_request": lambda data: data[2] == 3}, [b"\1\2\3\x14", b""]),
    ],
)
def test_a_garbled_request_keeps_its_end_and_the_commands_before_it(request_, facts, heard):
    cases = cases_of(request_, b"ok", only="garbled", facts=facts)
    assert [case.disturbances[0].as_heard(0, request_) for case in cases] == heard


def test_only_a_byte_near_the_start_that_fits_the_size_is_taken_for_a_length():
    (case,) = cases_of(b"R", bytes.fromhex("aa 00 03 40 41 42 03 07"), only="length")
    assert case.disturbances[0].line() == "flip at=2 bit=7"
    assert not cases_of(b"R", b"V1=1111\n", only="length")


@pytest.mark.parametrize(
    ("replies", "places"),
    [
        (["0103020007f986"], [0, 1, 2, 4]),  # Modbus RTU
        (["ff86019a400000009f", "ff8601f44000000045"], [1, 2, 3, 4]),  # a negated sum
        (["ff86019a400000009f"], []),  # which one message may fit by chance
        (["ff86019a400000009f", "ff8601f44000000046"], []),
        (["aa8b8b8b8b", "aa9c9c9c9c"], []),  # each byte is the XOR of three like it
        ([b"$AB,1*1E\r\n".hex()], [1, 2, 3, 4]),
        ([b"$AB,1*1F\r\n".hex()], []),
    ],
)
def test_a_bit_is_inverted_only_under_a_checksum_that_is_surely_one(replies, places):
    turns = [each for reply in replies for each in (b"R", bytes.fromhex(reply))]
    cases = cases_of(*turns, block=2, only="checksum")
    assert [case.disturbances[0].at for case in cases] == places
