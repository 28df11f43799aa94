"""V.250, clause 6.3: calls. Also DTR, flow control, and Hayes's escape."""

import pytest

from fusetty.errors import Error
from fusetty.far_ends.modem.hayes import dte
from tests.unit.far_ends.hayes.bench import (
    CONNECT,
    ERROR,
    NO_CARRIER,
    OK,
    RING,
    Bench,
    online,
    pair,
)

BOOK = {"2": "BUSY", "3": "NO DIALTONE", "4": "NO ANSWER", "5*#A": bytes.upper}


@pytest.mark.parametrize(
    ("body", "result", "when"),
    [
        ("D1", b"CONNECT 9600", 0),
        ("X1D1", b"CONNECT 9600", 2),
        ("X0S6=3D1", b"CONNECT", 3),
        ("D1,,", b"CONNECT 9600", 4),
        ("S8=0D,1", b"CONNECT 9600", 0),
        ("D!1", b"CONNECT 9600", 0.5),
        ("D1@", b"CONNECT 9600", 5),
        ("D2", b"BUSY", 0),
        ("X3D2", b"BUSY", 2),
        ("X2D2", b"NO CARRIER", 50),
        ("X2DW2", b"BUSY", 0),
        ("D3", b"NO DIALTONE", 0),
        ("D3;", b"NO DIALTONE", 0),
        ("X3S7=9D3", b"NO CARRIER", 11),
        ("X3DW3", b"NO DIALTONE", 0),
        ("D4", b"NO ANSWER", 0),
        ("D1;", b"OK", 0),
        ("D1;A", b"CONNECT 9600", 0.15),
        ("D1;%", b"ERROR", 0),
        ("S7=3A", b"NO CARRIER", 2.9),
    ],
)
def test_a_result_and_its_time(body, result, when):
    modem = Bench(book=BOOK)
    assert (modem.at(body, when + 0.05), modem.wait(0.2)) == (b"", b"\r\n%s\r\n" % result)
    assert modem.lines["dcd"] == result.startswith(b"CONNECT")


def test_what_is_not_a_digit_is_ignored():
    modem = Bench(book=BOOK)
    assert (modem.at('Dt (5) *-#."a'), modem.type(b"x")) == (CONNECT, b"X")


def test_after_a_semicolon_it_is_off_hook_in_command_state():
    modem = Bench(book=BOOK)
    assert modem.at("D5*;") == modem.at("") == OK
    modem.call.incoming(bytes)
    assert (modem.at("D#A"), modem.type(b"x")) == (CONNECT, b"X")


def test_h_forgets_those_digits():
    assert Bench(book=BOOK).at("D5;HD2") == b"\r\nBUSY\r\n"


@pytest.mark.parametrize("command", ["D,1", "S7=9A"])
def test_any_character_aborts_but_not_in_the_first_125_ms(command):
    modem = Bench()
    assert modem.at(command, 0.12) + modem.type(b"x", 0.01) == b""
    assert (modem.type(b"\n", 60), modem.at("")) == (NO_CARRIER, OK)


@pytest.mark.parametrize("rest", [b"\n", b"\0\n"])
@pytest.mark.parametrize("command", [b"ATA\r", b"ATA E1%\r", b"ATO\r"])
def test_the_end_of_a_line_does_not_go_into_the_call(command, rest):
    modem = Bench()
    modem.call.incoming(bytes)
    if command == b"ATO\r":
        modem.at("A")
        modem.escape()
    modem.wait(0)
    assert (modem.type(command + rest), modem.type(b"\n")) == (CONNECT, b"\n")


def test_nor_when_it_is_heard_late():
    modem = Bench()
    sent = modem.clock.now
    modem.at("D1")
    modem.interpreter.receive(b"\n", sent, sent + 0.2)
    assert modem.wait(1) == b""


def test_in_online_command_state_d_and_a_are_errors_and_h_lowers_dcd_first():
    modem = online()
    modem.escape()
    assert modem.at("D1") == modem.at("A") == ERROR
    modem.at("H")
    assert (modem.last, modem.at("O")) == ([("dcd", False), OK], NO_CARRIER)


def test_it_answers_on_the_ring_that_s0_names():
    modem = Bench("S0=3")
    modem.call.incoming(bytes)
    assert modem.wait(9) == RING * 3 + CONNECT
    assert modem.last.count(("ri", True)) == 3 and not modem.lines["ri"]


@pytest.mark.parametrize(("mode", "answers"), [(0, True), (1, True), (2, False)])
def test_under_d2_it_does_not_answer_while_dtr_is_low(mode, answers):
    modem = Bench(f"S0=1&D{mode}")
    modem.set_dtr(False)
    modem.call.incoming(bytes)
    assert (CONNECT in modem.wait(5.5)) == answers
    modem.set_dtr(True)
    assert (CONNECT in modem.wait(1)) != answers


@pytest.mark.parametrize(
    ("mode", "result", "dcd", "after"),
    [(0, b"", True, b"AT\r"), (1, OK, True, OK), (2, OK, False, OK), (3, OK, False, b"AT\r" + OK)],
)
def test_dtr_falls_in_a_call(mode, result, dcd, after):
    modem = online(f"&D{mode}")
    assert (modem.set_dtr(False), modem.lines["dcd"], modem.at("")) == (result, dcd, after)


@pytest.mark.parametrize(("mode", "result"), [(0, CONNECT), (1, OK), (2, OK)])
def test_dtr_falls_while_it_dials(mode, result):
    modem = Bench(f"&D{mode}")
    modem.at("D,1")
    assert modem.set_dtr(False) + modem.wait(9) == result


def test_csq_is_known_once_there_is_a_signal():
    modem = Bench()
    assert modem.at("+CSQ") == ERROR
    modem.interpreter.signal = 17
    assert modem.at("+CSQ") == b"\r\n+CSQ: 17,99\r\n" + OK


def test_s10_delays_the_end_of_a_call_and_of_no_later_one():
    modem = online("S10=50")
    modem.call.lose_carrier()
    assert (modem.wait(4.9), modem.wait(0.2), modem.lines["dcd"]) == (b"", NO_CARRIER, False)
    modem.at("D1")
    modem.call.lose_carrier()
    modem.set_dtr(False)
    assert modem.at("D1", 9) == CONNECT


@pytest.mark.parametrize(("body", "result"), [("D1", NO_CARRIER), ("D1@", b"\r\nNO ANSWER\r\n")])
def test_a_modem_that_does_not_answer(body, result):
    called = Bench()
    caller = Bench("S7=2", {"1": called.call}, called.clock)
    assert (caller.at(body, 60), called.wait(0).count(RING) in (2, 3)) == (result, True)


def test_a_modem_that_is_off_hook_is_busy():
    called = Bench("H1")
    assert Bench("", {"1": called.call}, called.clock).at("D1") == b"\r\nBUSY\r\n"


def test_data_and_breaks_cross_in_order_and_then_the_call_ends():
    caller, called = pair()
    caller.type(b"a", 0)
    caller.call.transmit(True)
    caller.call.transmit(False)
    caller.type(b"b", 0)
    caller.set_dtr(False)
    called.wait(1)
    assert called.last == [
        b"a",
        ("break", True),
        ("break", False),
        b"b",
        ("dcd", False),
        NO_CARRIER,
    ]


@pytest.mark.parametrize(
    ("setup", "steps", "escapes"),
    [
        ("", [1, b"+++", 1], True),
        ("", [1, b"+", 0.9, b"+", 0.9, b"+", 1], True),
        ("", [b"a", 0.9, b"+++", 9], False),
        ("", [1, b"+++", 0.9, b"a", 9], False),
        ("", [1, b"++++", 9], False),
        ("", [1, b"++", 1.1, b"+", 9], False),
        ("S2=33S12=5", [b"a", 0.11, b"!!!", 0.11], True),
        ("S2=171", [1, b"\xab" * 3, 9], False),
        ("S12=0", [b"a+", b"++ATH\r"], True),
    ],
)
def test_the_escape(setup, steps, escapes):
    modem = online(setup)
    sent = [modem.type(step, 0) if isinstance(step, bytes) else modem.wait(step) for step in steps]
    assert (OK in b"".join(sent) + modem.wait(0.01)) == escapes


def test_the_escape_goes_by_the_wires_time_when_the_modem_is_late():
    modem = online()
    modem.interpreter.receive(b"+++", 10, 10)
    modem.interpreter.receive(b"ATH\r", 11, 11)
    assert modem.wait(9) == b"+++" + OK + OK


@pytest.mark.parametrize(("method", "passed"), [(1, b"a"), (3, b"\x13a\x11")])
def test_xoff_stops_a_calls_data(method, passed):
    modem = online(f"+IFC={method}")
    assert (modem.type(b"\x13a"), modem.type(b"\x11")) == (b"", passed)


@pytest.mark.parametrize(("setup", "early"), [("", b""), ("&K0", b"a")])
def test_so_does_rts(setup, early):
    modem = online(setup)
    modem.set_rts(False)
    assert modem.type(b"a") == early
    assert early + modem.set_rts(True) == b"a"


def test_dcd_stays_on_until_all_is_delivered_or_dtr_falls():
    for release, wanted in ((Bench.set_rts, b"a" + NO_CARRIER), (Bench.set_dtr, OK)):
        modem = online()
        modem.set_rts(False)
        modem.type(b"a")
        modem.call.lose_carrier()
        assert (modem.wait(9), modem.lines["dcd"]) == (b"", True)
        assert (release(modem, release is Bench.set_rts), modem.lines["dcd"]) == (wanted, False)


@pytest.mark.parametrize(
    ("setup", "stop", "start"), [("", ("cts", False), ("cts", None)), ("&K4", b"\x13", b"\x11")]
)
def test_a_caller_is_stopped_while_its_data_piles_up(setup, stop, start):
    caller, called = pair(setup)
    called.set_rts(False)
    caller.type(bytes(100_000))
    assert (caller.last, len(called.set_rts(True))) == ([stop], 100_000)
    caller.wait(0)
    assert caller.last == [start]


def test_what_it_holds_is_bounded(monkeypatch):
    monkeypatch.setattr(dte, "HELD_LIMIT", 1 << 20)
    modem = online()
    modem.set_rts(False)
    with pytest.raises(Error, match="use flow control"):
        modem.type(bytes(2 << 20))
