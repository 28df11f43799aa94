import errno
import os

import pytest

from fusetty import Error
from fusetty.model import abi
from fusetty.server.devices import trace as trace_module
from fusetty.server.devices import wire as wire_module
from tests.rig import RAW, Rig, events


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize("text", ["0", " 0 \r\n", "0\n\n"])
def test_a_line_is_forced_until_auto(rig, text):
    rig.open("tty00")
    rig.set("tty01/dcd", text)
    assert (rig.get("tty01/dcd"), rig.get("tty01/dsr")) == ("0", "1")
    rig.set("tty01/dcd", "AUTO")
    assert rig.get("tty01/dcd") == "1"


@pytest.mark.parametrize(
    ("file", "text", "reason"),
    [
        ("dcd", "2", "unknown level '2'; use 0, 1, auto"),
        ("event", "explode", "unknown event 'explode'; use hangup, break"),
        ("event", "parity", "parity needs one byte"),
        ("event", "framing 256", "framing needs one byte, not '256'"),
        ("event", "break 3", "break takes no value"),
        ("event", "unplug\nbogus", "unknown event 'bogus'"),
        ("event", "break\n" * 257, "at most 256 events"),
        ("faults", "drop_rate=2", "drop_rate is 2.0; use a number from 0 to 1"),
        ("faults", "drop_rate=nan", "drop_rate is 'nan'; use a number"),
        ("faults", "drop_rate=0,5", "has a comma in it"),
        ("faults", "noise=1", "unknown fault 'noise'"),
    ],
)
def test_a_bad_write_says_why_and_changes_nothing(rig, file, text, reason):
    before = rig.status("tty03")
    with pytest.raises(Error, match=reason):
        rig.set(f"tty03/{file}", text)
    assert rig.status("tty03") == before


def test_faults_read_back_in_a_form_that_can_be_written(rig):
    rig.set("tty00/faults", " Drop_Rate = 0.5\r\nSEED=7")
    rig.set("tty01/faults", rig.get("tty00/faults"))
    assert rig.status("tty01")["faults"] == {
        "bit_error_rate": 0,
        "drop_rate": 0.5,
        "latency": 0,
        "seed": 7,
    }


def test_the_wire_matches_the_port_and_a_write_returns_on_arrival(rig):
    port, wire = rig.open("tty03", f"{RAW} 1200 7E2"), rig.open("ctl/tty03/wire")
    write = wire.begin_write(b"hello")
    port.write(b"there")
    rig.advance(1)
    assert (port.drain(), wire.drain()) == (b"hello", b"there")
    assert write.ended_at == pytest.approx(5 * 11 / 1200)


def test_the_wire_obeys_rts_if_the_port_uses_it(rig):
    port = rig.open("tty03", f"{RAW} 115200 crtscts")
    write = rig.open("ctl/tty03/wire").begin_write(bytes(20000))
    rig.advance(10)
    assert not write.done
    write.interrupt()
    got = 0
    for _ in range(10):
        got += len(port.drain())
        rig.advance(1)
    assert got == write.result()


def test_the_wire_keeps_the_newest_output_and_counts_the_rest(rig):
    rig.open("tty03", f"{RAW} 4000000").begin_write(bytes(wire_module.KEPT_LIMIT) + b"end")
    rig.advance(10)
    assert rig.counters("tty03")["wire_dropped"] == 3
    assert rig.open("ctl/tty03/wire").drain() == bytes(wire_module.KEPT_LIMIT - 3) + b"end"


def test_without_pacing_a_full_wire_pushes_back():
    rig = Rig(pacing=False)
    write = rig.open("tty03", RAW).begin_write(bytes(2 << 20))
    assert not write.done
    assert len(rig.open("ctl/tty03/wire").drain()) == write.result() == 2 << 20


def test_status(rig):
    rig.open("tty00", "raw 1200 7O1").write(b"abc")
    status = rig.status("tty00")
    assert (status["settings"]["format"], status["queues"]["output"]) == ("1200 7O1", 2)
    assert status["lines"] == {"dtr": 1, "rts": 1, "dcd": 0, "dsr": 0, "cts": 0, "ri": 0}
    assert (len(status["open"]), status["wiring"]) == (1, "null-modem to tty01")


def test_a_trace_has_everything_at_its_time_on_the_wire(rig):
    rig.advance(1.25)
    trace = rig.open("ctl/tty03/trace")
    port = rig.open("tty03", f"{RAW} 1000")
    port.write(b"\x1bb")
    rig.advance(1)
    rig.set("tty03/event", "parity 0x41")
    port.close()
    seen = events(trace)
    assert seen[0] == {"time": 1.25, "event": "dtr", "value": 1}
    assert [event["event"] for event in seen[1:]] == [
        *("rts", "open", "settings", "tx", "tx", "error", "close", "discarded", "dtr", "rts")
    ]
    assert seen[5] == {"time": 1.26, "event": "tx", "data": "62", "format": "1000 8N1"}


def test_a_slow_trace_reader_gets_a_counted_gap(monkeypatch):
    monkeypatch.setattr(trace_module, "UNREAD_LIMIT", 1000)
    rig = Rig(pacing=False)
    one, other = rig.pair()
    trace = rig.open("ctl/tty00/trace")
    for _ in range(100):
        one.write(b"x")
    *kept, gap = events(trace)
    assert (len(other.drain()), gap["event"], len(kept) + gap["lost"]) == (100, "gap", 100)
    one.write(b"y")
    assert events(trace)[0]["data"] == "79"


def test_with_no_reader_no_data_is_traced(rig):
    rig.open("ctl/tty00/trace").close()
    one, other = rig.pair()
    for name in ("tty00", "tty01"):
        rig.filesystem.ports[name].uart.trace.emit = None
    one.write(b"x")
    rig.advance(1)
    assert other.drain() == b"x"


def test_trace_readers_are_limited(rig):
    for _ in range(trace_module.READER_LIMIT):
        rig.open("ctl/tty00/trace")
    assert rig.begin_open("ctl/tty00/trace", os.O_RDONLY).error == errno.EBUSY


def test_removing_a_port_ends_its_streams(rig):
    wire, port = rig.open("ctl/tty03/wire"), rig.open("tty03", "crtscts")
    port.ioctl(abi.TIOCMBIC, abi.TIOCM_RTS)
    read, write = wire.begin_read(), wire.begin_write(b"x")
    rig.set(".remove", "tty03")
    assert (read.result(), write.done) == (b"", True)
    assert "tty03" not in rig.filesystem.ctl.children
