"""Rare replies, unsolicited messages and reboots, as exploring asks for them."""

import re

import pytest
import serial

import fusetty
from fusetty import Delayed, OneOf, Responder, Steps


def talk(port, device, script, *wanted):
    """Send each request, and read as many bytes as are expected for it."""
    with device, serial.Serial(port.path, 115200, timeout=5) as line:
        device._surprises.watch(*wanted)
        for request, reply in script:
            line.write(request)
            assert line.read(len(reply)) == reply
    assert device._surprises.struck == list(wanted)
    return {each.id: each for each in device._surprises.possible()}


@pytest.mark.parametrize(
    "reply",
    [
        OneOf(b"1\n", b"BUSY\n", b"\n"),
        lambda match: OneOf(b"1\n", b"BUSY\n", lambda match: b"\n"),
        Delayed(0.001, OneOf(b"1\n", b"BUSY\n", b"\n")),
        Steps(OneOf(b"1", b"BUSY", b""), b"\n"),
        Steps(lambda: OneOf(b"1", b"BUSY", None), b"\n"),
    ],
)
def test_a_rare_reply_is_given_only_where_it_is_wanted(serial_port, reply):
    def device():
        return Responder(serial_port, {b"A": reply}, terminator=b"\n")

    cases = talk(serial_port, device(), [(b"A\n", b"1\n")] * 2)
    assert list(cases) == ["rare-0-0", "rare-0-1", "rare-1-0", "rare-1-1"]
    talk(serial_port, device(), [(b"A\n", b"BUSY\n"), (b"A\n", b"1\n")], cases["rare-0-0"])
    talk(serial_port, device(), [(b"A\n", b"1\n"), (b"A\n", b"\n")], cases["rare-1-1"])


def test_a_stream_has_rare_forms(serial_port):
    def device():
        made = Responder(serial_port, {b"GO": lambda match: made.every(0.005, form) and None})
        return made

    form = OneOf(b"1,2\n", b",\n")
    cases = talk(serial_port, device(), [(b"GO", b"1,2\n1,2\n")])
    assert cases["rare-1-0"].sentence == r'the device sent ",\n" in place of "1,2\n"'
    talk(serial_port, device(), [(b"GO", b"1,2\n,\n1,2\n")], cases["rare-1-0"])


@pytest.mark.parametrize(
    "where, heard", [("before", b"RING\n1\n"), ("behind", b"1\nRING\n"), ("between", b"1\nRING\n")]
)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_an_unsolicited_message_never_splits_a_reply(serial_port, where, heard, in_pieces):
    class Pieces(Responder):
        def on_data(self, data):
            self.send(b"1")
            self.send(b"\n")

    def device():
        kind = Pieces if in_pieces else Responder
        return kind(serial_port, {b"A": b"1\n"}, unsolicited=[b"RING\n"])

    cases = talk(serial_port, device(), [(b"A", b"1\n")])
    assert len(cases) == 3
    talk(serial_port, device(), [(b"A", heard), (b"A", b"1\n")], cases[f"unsolicited-{where}-0-0"])


@pytest.mark.parametrize(
    "where, heard", [("before", b"UP\n"), ("amid", b"OKUP\n"), ("behind", b"OK!\nUP\n")]
)
def test_a_reboot_forgets_what_the_test_declares(serial_port, where, heard):
    def device():
        state = []
        replies = {
            re.compile(rb"SET (\d)"): lambda match: state.append(match[1]) or b"OK!\n",
            b"GET": lambda match: b"".join(state) + b"\n",
        }
        return Responder(serial_port, replies, terminator=b"\n", reboot=Steps(state.clear, b"UP\n"))

    cases = talk(serial_port, device(), [(b"SET 5\n", b"OK!\n"), (b"GET\n", b"5\n")])
    assert cases["reboot-amid-0"].sentence == (
        'the device rebooted halfway through its reply to "SET 5"'
    )
    talk(
        serial_port, device(), [(b"SET 5\n", heard), (b"GET\n", b"\n")], cases[f"reboot-{where}-0"]
    )


def test_a_device_is_deaf_while_it_boots(serial_port):
    def device():
        replies = {b"A": b"1", b"B": b"2"}
        return Responder(serial_port, replies, reboot=Steps(b"boot", 0.5, b"up"))

    cases = talk(serial_port, device(), [(b"A", b"1")])
    talk(
        serial_port,
        device(),
        [(b"A", b"boot"), (b"A", b"up"), (b"B", b"2")],
        cases["reboot-before-0"],
    )


@pytest.mark.parametrize(
    "options, complaint",
    [
        ({"unsolicited": b"RING"}, "use a list of messages"),
        ({"unsolicited": ["RING"]}, "write b'RING'"),
        ({"reboot": True}, "what the device says as it restarts"),
        ({"reboot": lambda match: b""}, "must take no arguments"),
        ({"replies": {b"A": OneOf(b"1", "BUSY")}}, "write b'BUSY'"),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(serial_port, options, complaint):
    with pytest.raises(fusetty.Error, match=complaint):
        Responder(serial_port, **options)


@pytest.mark.parametrize("look", [bool, list, lambda heard: heard == []])
def test_the_lists_of_a_responder_that_never_ran_cannot_pass_a_test(serial_port, look):
    device = Responder(serial_port, terminator=b"\n")
    unmatched = device.unmatched
    for heard in (unmatched, device.requests):
        with pytest.raises(fusetty.Error, match=r"never started.*'with' block"):
            look(heard)
    with device, serial.Serial(serial_port.path) as line:
        line.write(b"A\n")
    assert (unmatched, device.requests) == ([b"A"], [])


def test_what_a_step_asks_of_its_far_end_happens_in_the_steps_place(serial_port):
    """As in IEC 62056-21, where the meter acknowledges at one speed and reads out at another."""

    def speed_up():
        device.set_format("9600 8N1")
        device.set_line("dcd", False)
        device.send(b"C")

    reply = Steps(b"A", 0.3, speed_up, b"DATA")
    device = Responder(serial_port, {b"?": reply}, format="1200 8N1")
    with device, serial.Serial(serial_port.path, 1200, timeout=5) as line:
        line.write(b"?")
        assert line.read(1) == b"A"
        line.baudrate = 9600
        assert line.read(1) == b"C"
        assert not line.cd
        assert line.read(4) == b"DATA"


@pytest.mark.parametrize("wrap", [lambda reply: reply, lambda reply: OneOf(reply, None), Steps])
def test_what_a_delayed_function_asks_of_its_far_end_is_delayed_too(serial_port, wrap):
    def answer(*match):
        device.set_line("dcd", False)
        device.send(b"A")
        return b"B"

    device = Responder(serial_port, {b"?": wrap(Delayed(0.05, answer))})
    with serial_port.trace() as trace:
        talk(serial_port, device, [(b"?", b"AB")])
        first = {event["event"]: event["time"] for event in reversed(trace.read())}
    assert first["tx"] + 0.05 <= first["dcd"] <= first["rx"]
