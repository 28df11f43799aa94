"""Bytes that are thrown away appear in the trace and the report, with the cause."""

import pytest

from fusetty.model import abi
from fusetty.traces.report import report
from tests.rig import RAW, Rig, events


class Bench:
    def __init__(self, words=RAW, **options):
        self.rig = Rig(**options)
        self.trace, self.wire = self.rig.open("ctl/tty03/trace"), self.rig.open("ctl/tty03/wire")
        self.program = self.rig.open("tty03", words)

    def send(self, data):
        self.wire.begin_write(data)
        self.rig.advance(1)

    def findings(self):
        lines = report(events(self.trace), [], {}).splitlines()
        return [line.removeprefix("! discarded ") for line in lines if line.startswith("!")]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda b: b.program.ioctl(abi.TCFLSH, abi.TCIFLUSH), "the program flushed the queue"),
        (
            lambda b: b.program.ioctl(abi.TCSETSF2, b.program.settings().termios2()),
            "the program flushed the queue",
        ),
        (lambda b: b.program.close(), "the program closed the port"),
        (lambda b: b.rig.set("tty03/event", "hangup"), "the port was hung up"),
        (lambda b: b.send(b"\x03"), "a signal key or a break flushed the queue"),
    ],
)
def test_input_that_had_arrived(action, cause):
    bench = Bench(f"{RAW} isig")
    bench.send(b"hello")
    action(bench)
    assert bench.findings() == [f"5 unread bytes, because {cause}"]


def test_output_that_had_not_left():
    bench = Bench(f"{RAW} crtscts")
    bench.rig.set("tty03/cts", "0")
    bench.program.write(b"abc")
    bench.program.ioctl(abi.TCFLSH, abi.TCOFLUSH)
    assert bench.findings() == ["3 unsent bytes, because the program flushed the queue"]


@pytest.mark.parametrize("pacing", [True, False])
def test_a_device_sends_to_a_closed_port(pacing):
    bench = Bench(pacing=pacing)
    bench.program.close()
    bench.send(b"hello")
    lines = report(events(bench.trace), [], {}).splitlines()
    told = '5 incoming bytes ("hello"), because no program had the port open'
    assert lines[0] == f"! discarded {told}"
    assert [line.split(None, 1)[1] for line in lines[1:] if "disc" in line] == [f"discarded {told}"]


def test_a_program_sends_across_a_cable_to_a_closed_port():
    rig = Rig()
    trace = rig.open("ctl/tty01/trace")
    rig.open("tty00", RAW).write(b"hi")
    rig.advance(1)
    lost = [event for event in events(trace) if event["event"] == "discarded"]
    assert "".join(event["data"] for event in lost) == b"hi".hex()


def test_the_receiver_is_off():
    bench = Bench(f"{RAW} -cread")
    bench.send(b"x")
    assert bench.findings() == ['1 incoming byte ("x"), because the port\'s receiver was off']


def test_nothing_is_said_when_nothing_is_lost():
    bench = Bench()
    bench.send(b"hello")
    assert bench.program.drain() == b"hello"
    bench.program.ioctl(abi.TCFLSH, abi.TCIOFLUSH)
    bench.program.close()
    assert bench.findings() == []
