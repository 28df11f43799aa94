"""ctl/NAME/disturb, on a clock that is moved by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.adapters import ADAPTERS
from tests.rig import RAW, Rig, events

FRAME = 10 / 9600


class Wire:
    """A program on a port, and its device: at the far end of tty03, or across a cable."""

    def __init__(self, across=False, pacing=True):
        self.rig, self.name = Rig(pacing=pacing), "tty00" if across else "tty03"
        self.program = self.rig.open(self.name, RAW)
        self.device = self.rig.open("tty01", RAW) if across else self.rig.open("ctl/tty03/wire")

    def disturb(self, text):
        self.rig.set(f"{self.name}/disturb", text)

    def state(self):
        return self.rig.get(f"{self.name}/disturb")

    def answer(self, data=b"", seconds=1):
        if data:
            self.device.write(data)
        self.rig.advance(seconds)
        return self.program.drain()

    def ask(self, data=b""):
        if data:
            self.program.write(data)
        self.rig.advance(1)
        return self.device.drain()


@pytest.fixture(params=["far end", "cable", "unpaced far end", "unpaced cable"])
def wire(request):
    return Wire("cable" in request.param, "unpaced" not in request.param)


@pytest.mark.parametrize(
    ("text", "at_first", "at_the_end"),
    [
        ("noise", b"\0abcdef", b""),
        ("noise at=2 data=FF7e", b"ab\xff~cdef", b""),
        ("drop at=5", b"abcde", b""),
        ("lost", b"", b""),
        ("lost at=1 size=3", b"aef", b""),
        ("truncate at=4", b"abcd", b""),
        ("late", b"", b"abcdef"),
        ("pause at=2", b"ab", b"cdef"),
        ("split at=2", b"abcdef", b""),
        ("duplicate", b"abcdefabcdef", b""),
        ("duplicate at=1 size=2", b"abcbcdef", b""),
        ("stale data=6f6c64", b"oldabcdef", b""),
        ("stale at=0 data=6f6c64", b"oldabcdef", b""),
        ("flip at=1 bit=5", b"aBcdef", b""),
        ("drop at=6", b"abcdef", b""),
        ("Split at: 2, seconds 20 ms", b"abcdef", b""),
        ("slow size=6 pieces=4", b"abcdef", b""),
        ("midstream size=2", b"cdef", b""),
        ("midstream data=7a", b"zabcdef", b""),
        ("duplicate size=2 copies=2", b"abababcdef", b""),
        ("drop at=1; noise at=3 data=2a; pause at=5", b"ac*de", b"f"),
        ("split at=1; duplicate at=2 size=2", b"abcdcdef", b""),
    ],
)
def test_what_the_program_receives(wire, text, at_first, at_the_end):
    wire.disturb(text)
    assert wire.answer(b"abcdef") == at_first
    wire.disturb("none")
    assert wire.answer() == at_the_end
    assert wire.answer(b"well again") == b"well again"


@pytest.mark.parametrize("kind", ["noise", "drop", "lost", "truncate", "duplicate", "flip"])
def test_it_happens_once(wire, kind):
    wire.disturb(kind)
    assert wire.state().endswith("(waiting)")
    assert wire.answer(b"first") != b"first"
    assert wire.state().endswith("(done)")
    assert wire.answer(b"second") == b"second"


def test_only_a_stale_reply_with_no_place_comes_unasked(wire):
    wire.disturb("stale at=0 data=41")
    assert wire.answer() == b""
    wire.disturb("stale data=41")
    assert wire.answer() == b"A"


def test_an_echo_reaches_the_device_too(wire):
    wire.disturb("echo at=3")
    assert (wire.ask(b"one"), wire.answer()) == (b"one", b"")
    assert (wire.ask(b"two"), wire.answer(b"!")) == (b"two", b"two!")
    assert (wire.ask(b"three"), wire.answer()) == (b"three", b"")


def test_a_stall_holds_output_and_drains_until_it_ends(wire):
    wire.disturb("stall at=3")
    assert wire.ask(b"one") == b"one"
    assert wire.ask(b"two") == b""
    drain = wire.program.begin_ioctl(abi.TCSBRK, 1)
    assert not drain.done
    wire.disturb("none")
    assert wire.ask() == b"two"
    assert drain.done


def test_only_the_device_gets_a_garbled_request(wire):
    wire.disturb("garbled at=1 size=2; garbled at=4 bit=5")
    assert (wire.ask(b"one"), wire.ask(b"two"), wire.ask(b"three")) == (b"o", b"tWo", b"three")
    assert wire.answer(b"reply") == b"reply"


def test_babble_takes_the_place_of_the_device_until_it_is_ended(wire):
    wire.disturb("babble at=2 data=55")
    assert wire.answer(b"abcdef").rstrip(b"U") == b"ab"
    for _ in range(10):
        assert set(wire.answer(b"more")) == set(b"U")
    wire.disturb("none")
    assert wire.answer(b"well again") == b"well again"


@pytest.mark.parametrize(("flushes", "heard"), [(False, b"oldnew"), (True, b"new")])
def test_what_is_held_until_a_request_comes_too_soon_to_escape_a_flush(wire, flushes, heard):
    wire.disturb("late until=request")
    assert wire.answer(b"old") == b""
    if flushes:
        wire.program.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    wire.ask(b"next")
    assert wire.answer(b"new") == heard


def test_a_brief_unplug_ends_by_itself(wire):
    wire.disturb("unplug seconds=0.5")
    wire.rig.advance(0.4)
    assert not wire.rig.status(wire.name)["present"]
    wire.rig.advance(0.2)
    assert wire.rig.status(wire.name)["present"]


def test_the_end_of_an_old_message_waits_for_the_open_and_outruns_its_flush():
    rig = Rig()
    rig.set("tty03/disturb", "midstream data=7461696c")
    rig.advance(1)
    program = rig.open("tty03", RAW)
    program.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    rig.advance(1)
    assert program.drain() == b"tail"


@pytest.mark.parametrize("adapter", ADAPTERS)
@pytest.mark.parametrize("is_open", [False, True])
def test_one_that_is_only_waiting_changes_nothing(adapter, is_open):
    def play(text):
        board = 'firmware = ["buffers-while-closed"]' * (adapter == "cdc-acm")
        rig = Rig(f'[ports.a]\nadapter = "{adapter}"\n{board}')
        rig.open("a", RAW).close()
        rig.advance(1)
        program = is_open and rig.open("a", RAW)
        rig.set("a/disturb", text)
        rig.open("ctl/a/wire").write(b"early, " * 10)
        rig.advance(0.03)
        program = program or rig.open("a", RAW)
        return [rig.advance(0.001) or program.drain() for _ in range(100)], rig.counters("a")

    assert play("drop at=1000") == play("none")


def test_an_unplug_comes_after_the_bytes_before_it(wire):
    wire.disturb("unplug at=2")
    read = wire.program.begin_read()
    assert wire.rig.status(wire.name)["present"]
    wire.answer(b"abcdef")
    assert b"ab".startswith(read.result())
    assert wire.rig.counters(wire.name)["rx"] == 2
    assert not wire.rig.status(wire.name)["present"]


def test_an_unplug_with_no_place_has_happened_when_the_write_returns(wire):
    wire.disturb("unplug")
    assert not wire.rig.status(wire.name)["present"]


def test_a_split_lasts_as_long_as_it_says_and_the_rest_keeps_the_speed_of_the_line():
    wire = Wire()
    wire.disturb("split at=2 seconds=0.5")
    assert wire.answer(b"abcdef", 0.5) == b"ab"
    assert wire.answer(seconds=5.5 * FRAME) == b"cd"
    assert wire.answer(seconds=2 * FRAME) == b"ef"


def test_the_copy_is_there_as_soon_as_the_message_is():
    wire = Wire()
    wire.disturb("duplicate size=3")
    read = wire.program.begin_read()
    wire.answer(b"abc")
    assert read.result() == b"abcabc"


def test_what_is_held_for_a_port_that_has_closed_is_not_kept_for_the_next_open():
    wire = Wire()
    wire.disturb("late")
    wire.answer(b"abc")
    wire.program.close()
    wire.disturb("none")
    wire.rig.advance(1)
    assert wire.rig.open("tty03", RAW).drain() == b""


def test_held_bytes_count_as_incoming_and_the_trace_marks_the_place():
    wire = Wire()
    trace = wire.rig.open("ctl/tty03/trace")
    wire.disturb("pause at=1")
    wire.answer(b"abc")
    assert wire.rig.status("tty03")["queues"]["incoming"] == 2
    assert [(each["event"], each.get("value") or each["data"]) for each in events(trace)] == [
        ("disturb", "pause at=1"),
        ("rx", "61"),
        ("disturbed", "pause"),
    ]


@given(st.lists(st.binary(min_size=1, max_size=40), max_size=6), st.integers(0, 60), st.booleans())
def test_the_place_does_not_depend_on_how_the_bytes_come(pieces, at, pacing):
    wire, whole = Wire(pacing=pacing), b"".join(pieces)
    wire.disturb(f"noise at={at} data=2a")
    heard = b"".join(wire.answer(piece, 0.003) for piece in pieces) + wire.answer()
    assert heard == (whole[:at] + b"*" + whole[at:] if at < len(whole) else whole)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "unknown disturbance"),
        ("dorp", "unknown disturbance 'dorp'.*drop"),
        ("drop 3", "'3' is not of the form at=3: give a value to at"),
        ("drop size=2", "unknown key of drop"),
        ("drop at=-1", "at is '-1'"),
        ("lost size=0", "size is '0'"),
        ("flip bit=8", "use 0 to 7"),
        ("split seconds=nan", "seconds is 'nan'"),
        ("noise data=f", "bytes in hex"),
        ("stale", "stale needs its bytes"),
        ("drop\nlost", "not of the form"),
        ("drop; dorp", "unknown disturbance 'dorp'"),
        ("drop;" * 9, "at most 8"),
        ("split seconds=5%", "not measured in %"),
        pytest.param(f"split seconds={'1' * 100_000}x", "seconds is", id="a long number"),
        ("midstream", "needs size or data"),
        ("slow size=3", "needs pieces"),
    ],
)
def test_a_bad_line_changes_nothing(text, cause):
    wire = Wire()
    wire.disturb("drop at=1")
    with pytest.raises(Error, match=cause):
        wire.disturb(text)
    assert wire.answer(b"abc") == b"ac"
