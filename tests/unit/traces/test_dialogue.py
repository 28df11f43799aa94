"""A trace reads as a dialogue. The events come from the simulated hardware where it has them."""

import itertools
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.model import abi
from fusetty.server.devices.history import KEPT
from fusetty.traces.dialogue import Dialogue, lines_of
from fusetty.traces.report import LINES, report
from tests.rig import RAW, Rig, events

FRAME = bytes.fromhex("01030000000ac5cd")


def said(trace, names=("tx", "rx")):
    return [f"{line.name} {line.details}" for line in lines_of(trace) if line.name in names]


def data(time, name, payload, format="9600 8N1"):
    event = {"time": time, "event": name, "data": payload.hex()}
    return event | ({"format": format} if format else {})


class Traced:
    """tty00 with a trace on it, and tty01 across the cable."""

    def __init__(self, words="9600", other_words=None, pacing=True, file="trace"):
        self.rig = Rig(pacing=pacing)
        self.near, self.far = self.rig.pair(words, other_words)
        self.trace = self.rig.open(f"ctl/tty00/{file}")

    def send(self, end, payload, seconds):
        end.write(payload)
        self.rig.advance(seconds)

    def history(self):
        return list(map(json.loads, b"".join(iter(self.trace.read, b"")).splitlines()))


@pytest.mark.parametrize(
    ("speed", "pacing", "wait"),
    [(50, True, 4), (9600, True, 0.02), (3000000, True, 0.002), (9600, False, 0.0001)],
)
def test_an_exchange_is_whole_messages_at_any_speed(speed, pacing, wait):
    line = Traced(str(speed), pacing=pacing)
    for _ in range(2):
        line.send(line.near, b"AT+CSQ\r", wait)
        line.send(line.far, b"\r\nOK\r\n", wait)
    assert said(events(line.trace)) == [r'tx "AT+CSQ\r"', r'rx "\r\nOK\r\n"'] * 2


def test_both_directions_at_once_stay_whole():
    line = Traced()
    line.send(line.near, b"going one way\n", 0.003)
    line.send(line.far, b"and the other\n", 1)
    assert said(events(line.trace)) == [r'tx "going one way\n"', r'rx "and the other\n"']


@pytest.mark.parametrize("speed", [9600, 921600])
def test_a_loopback_shows_the_cause_first(speed):
    rig = Rig()
    port, trace = rig.open("tty02", f"{RAW} {speed}"), rig.open("ctl/tty02/trace")
    port.write(b"ping")
    rig.advance(1)
    assert said(events(trace)) == ['tx "ping"', 'rx "ping"']


def test_silence_parts_binary_frames_but_not_text_that_is_written_in_pieces():
    line = Traced()
    for piece, seconds in ((FRAME, 0.0125), (FRAME, 1), (b"AT", 0.0125), (b"Z\r", 1)):
        line.send(line.near, piece, seconds)
    assert said(events(line.trace)) == [f"tx {FRAME.hex(' ')}"] * 2 + [r'tx "ATZ\r"']


def test_each_line_of_a_stream_has_the_time_of_its_first_start_bit():
    line, sentence = Traced("115200"), b"$GPGLL,4916.45,N,12311.12,W*71\r\n"
    line.send(line.far, sentence * 120, 1)
    lines = [each for each in lines_of(events(line.trace)) if each.name == "rx"]
    assert {each.details for each in lines} == {r'"$GPGLL,4916.45,N,12311.12,W*71\r\n"'}
    steps = [b.time - a.time for a, b in itertools.pairwise(lines)]
    assert steps == pytest.approx([len(sentence) * 10 / 115200] * 119, abs=1e-6)


def test_a_line_change_stands_between_the_bytes_that_it_came_between():
    line = Traced()
    line.send(line.near, b"ABCDEF", 3.5 / 960)
    line.near.ioctl(abi.TIOCMBIC, abi.MODEM_LINES["rts"])
    line.rig.advance(1)
    assert said(events(line.trace), ("tx", "rts")) == ['tx "ABC"', "rts 0", 'tx "DEF"']


def test_a_damaged_byte_is_marked_in_its_message():
    line = Traced("9600 8E1")
    line.send(line.far, b"HE", 0.003)
    line.rig.set("tty00/event", "parity 0x4c")
    line.send(line.far, b"LO", 1)
    assert said(events(line.trace)) == ['rx "HE" 4c! "LO"  (! parity error)']


def test_a_capture_with_no_format_and_a_byte_an_event():
    trace = [data(at / 100, "rx", bytes([byte]), None) for at, byte in enumerate(FRAME)]
    assert said(trace) == [f"rx {FRAME.hex(' ')}"]


def test_what_repeats_is_counted_and_what_is_unknown_is_shown():
    refused = {"time": 1, "event": "refused", "call": "TIOCMGET", "errno": "EIO"}
    trace = [refused] * 3 + [{"time": 1, "event": "later", "key": "\x1b[2J"}]
    assert list(map(str, lines_of(trace))) == [
        "    1.000000  refused  TIOCMGET failed with EIO  (3 times)",
        r"    1.000000  later    key=\x1b[2J",
    ]


@pytest.mark.parametrize("step", [0, 1 / 960])
@pytest.mark.parametrize("byte", [b"a", b"\0", b"\n"])
def test_an_endless_message_is_not_held_back(byte, step):
    dialogue, count = Dialogue(), 10_000
    lines = [line for at in range(count) for line in dialogue.add(data(at * step, "rx", byte))]
    assert len(dialogue.flush()) <= len(lines) / (1 if step == 0 else 20)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.001, 0.01, 0.3, 3]),
            st.sampled_from(["tx", "rx", "cts", "open"]),
            st.binary(min_size=1) | st.sampled_from([b"OK\r\n", b'\\"', b"x" * 5000, b"\r" * 50]),
        )
    )
)
def test_every_byte_is_shown_once_and_in_order(steps):
    times = itertools.accumulate(step[0] for step in steps)
    trace = [
        data(time, name, payload) if "x" in name else {"time": time, "event": name, "value": 1}
        for time, (_, name, payload) in zip(times, steps, strict=True)
    ]
    for way in ("tx", "rx"):
        shown = (line[3:].removesuffix(" ...") for line in said(trace, (way,)))
        read_back = [eval(f"b{text}") if text[0] == '"' else bytes.fromhex(text) for text in shown]
        assert b"".join(read_back) == b"".join(step[2] for step in steps if step[1] == way)


@pytest.mark.parametrize("sender", ["near", "far"])
@pytest.mark.parametrize(
    ("theirs", "disagrees"),
    [("19200 8N1", True), ("9600 7E1", True), ("9600 8N2", False), ("9700 8N1", False)],
)
def test_formats_that_disagree_are_pointed_out_once(sender, theirs, disagrees):
    line = Traced("9600", theirs)
    line.send(getattr(line, sender), b"hello there", 1)
    assert said(events(line.trace), ("mismatch",)) == disagrees * [
        f"mismatch formats disagree: this port is at 9600 8N1, but tty01 is at {theirs}"
    ]


def test_formats_may_differ_while_nothing_is_sent():
    line = Traced("9600", "300")
    line.near.stty("300")
    line.send(line.near, b"x", 1)
    assert "disagree" not in report(events(line.trace), [], {})


def test_the_report_leads_with_what_looks_wrong():
    rig = Rig()
    port, trace = rig.open("tty03", RAW), rig.open("ctl/tty03/trace")
    rig.set("tty03/format", "57600")
    rig.set("tty03/refuse", "TIOCMGET EIO")
    with pytest.raises(OSError):
        port.get_int(abi.TIOCMGET)
    port.write(b"AT\r")
    rig.advance(1)
    delays = [("late", 0.002), ("late", 0.0123), ("underrun", 0.0004)]
    seen = events(trace) + [{"time": 2, "event": name, "seconds": s} for name, s in delays]
    assert report(seen, [b"AT", FRAME, b"AT"], {"input": 4, "output": 0}).splitlines()[:7] == [
        "! formats disagree: this port is at 9600 8N1, but the far end is at 57600 8N1",
        "! a call was refused: TIOCMGET failed with EIO",
        '! no reply matched "AT" (2 times)',
        f"! no reply matched {FRAME.hex(' ')}",
        "! fusetty itself was 12.3 ms late; that delay is not the device's (the worst of 2)",
        "! the writer let the line run dry for 400 us; that gap is not the device's",
        "! bytes received, but not read: 4",
    ]


def test_a_bulk_transfer_does_not_crowd_out_its_command():
    trace = [data(1, "tx", b"SEND\r"), data(2, "rx", bytes(100_000)), data(200, "tx", b"BYE\r")]
    text = report(trace, [], {})
    assert re.search(r"SEND.* 3113 lines left out.*BYE", text, re.DOTALL)
    assert text.count("\n") < 20


def test_many_delays_do_not_crowd_out_the_dialogue():
    delays = [{"time": 2 + at, "event": "late", "seconds": at / 1000} for at in range(1, 201)]
    shown = report([data(1, "tx", b"AT"), *delays], [], {}).splitlines()
    assert "200.0 ms late" in shown[0] and shown[0].endswith("(the worst of 200)")
    assert (len(shown), shown[2].split()[1:]) == (8, ["tx", '"AT"'])


def test_the_history_forgets_the_oldest_but_not_what_explains_a_failure():
    line = Traced("9600", "300", pacing=False, file=".history")
    line.send(line.near, b"garbled", 1)
    line.far.stty("9600")
    for number in range(4000):
        line.send(line.near, b"%d\n" % number, 0.1)
        line.far.drain()
    history = line.history()
    assert len(json.dumps(history)) < KEPT and line.history() == history
    assert history[1]["event"] == "gap" and history[1]["lost"] + len(history) - 2 == 4001
    shown = report(history, [], {}).splitlines()
    assert "tty01 is at 300 8N1" in shown[0] and shown[-1].endswith(r'"3999\n"')
    assert len(shown) <= LINES + 2
