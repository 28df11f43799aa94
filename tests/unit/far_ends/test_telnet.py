"""RFC 854, 855 and 856, and the states that RFC 2217 reports."""

from collections import Counter

import pytest

from fusetty.far_ends.rfc2217.state import ModemState
from fusetty.far_ends.rfc2217.telnet import (
    BINARY,
    COM_PORT,
    DO,
    DONT,
    IAC,
    WILL,
    WONT,
    Command,
    Telnet,
    com_port,
)


def words(*pairs):
    return b"".join(bytes((IAC, *pair)) for pair in pairs)


def after(*pairs):
    telnet = Telnet()
    list(telnet.feed(words(*pairs)))
    telnet.outgoing.clear()
    return telnet


def heard(telnet, data):
    """It must be the same a byte at a time."""
    return [item for byte in data for item in telnet.feed(bytes((byte,))) if item]


@pytest.mark.parametrize(
    ("said", "answers"),
    [
        ([(DO, BINARY), (DO, BINARY), (WILL, COM_PORT)], []),
        ([(DONT, BINARY), (WONT, BINARY), (DONT, BINARY)], []),
        ([(DO, BINARY), (DONT, BINARY), (DONT, BINARY)], [(WONT, BINARY)]),
        ([(WONT, BINARY), (WILL, BINARY)], [(DO, BINARY)]),
        ([(DO, 1), (WILL, 255), (DONT, 1), (WONT, 24)], [(WONT, 1), (DONT, 255)]),
    ],
)
def test_only_a_request_for_a_change_is_answered(said, answers):
    telnet = after()
    assert (heard(telnet, words(*said)), telnet.outgoing) == ([], words(*answers))


def test_iac_is_doubled_in_data_and_in_values():
    telnet = after()
    telnet.send(b"\xff\r")
    data = b"\xff\xff\xff\xf1\r\0" + com_port(1, b"\0\xff\xf0\xff")
    assert heard(telnet, data) == [b"\xff", b"\r", b"\0", Command(1, b"\0\xff\xf0\xff")]
    assert telnet.outgoing == b"\xff\xff\r"


def test_without_binary_a_bare_cr_is_cr_nul():
    telnet, wire, data = after((DONT, BINARY), (WONT, BINARY)), b"\r\0\r\0\0\r\n", b"\r\r\0\r\n"
    assert b"".join(heard(telnet, wire)) == b"".join(telnet.feed(wire)) == data
    for piece in (data, *(bytes((byte,)) for byte in data)):
        telnet.send(piece)
    assert telnet.outgoing == wire * 2


def test_a_client_that_has_refused_the_option_cannot_use_it():
    assert not after().has_com_port()
    assert heard(after((WONT, COM_PORT), (DONT, COM_PORT)), com_port(0)) == []


def test_are_you_there_is_answered():
    telnet = after()
    assert heard(telnet, b"\xff\xf6") == [] and b"yes" in telnet.outgoing


@pytest.mark.parametrize(
    ("looks", "told"),
    [
        ([({"cts": 3}, {"cts": True})], [0x11, 0x01, 0x11]),
        ([({}, {"dsr": True})], [0x22]),  # from a driver that does not count
        ([({"dcd": 1}, {}), ({"dcd": 1}, {"dcd": False})], [0x88, 0x08]),
        ([({}, {"ri": True}), ({"ri": 2}, {"ri": True})], [0x40, 0x04, 0x40, 0x04, 0x40]),
    ],
)
def test_changes_are_worked_out_from_counters_and_levels(looks, told):
    state = ModemState({})
    assert [
        each for counts, levels in looks for each in state.changes(Counter(counts), levels)
    ] == told
