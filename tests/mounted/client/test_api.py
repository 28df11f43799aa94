"""The Python API and the pytest plugin."""

import os
import select
import signal
import sys

import pytest
import serial

import fusetty
from fusetty.client.servers import server_pid
from fusetty.host import mounts
from tests.host import state
from tests.mounted.tools import PATIENCE, RAW, read_exactly, until


def test_a_mount_cleans_up_after_an_exception():
    with pytest.raises(KeyError), fusetty.mount() as dev:
        pid = server_pid(dev.path)
        raise KeyError
    assert (dev.path.exists(), state(pid)) == (False, None)


def test_a_mount_ends_when_its_owner_is_killed(spawn):
    source = (
        "import fusetty, time; dev = fusetty.mount(); print(dev.path, flush=True); time.sleep(60)"
    )
    owner = spawn(sys.executable, "-c", source)
    path = owner.stdout.readline().decode().strip()
    owner.send_signal(signal.SIGKILL)
    assert until(lambda: not os.path.exists(path))


def test_a_mount_that_fails_leaves_no_directory(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(fusetty.Error, match="choose another log file"):
        fusetty.mount(log_file=tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_given_directory_stays(place):
    with fusetty.mount(place, profile="minix") as dev:
        assert (dev.path, dev["tty00"].status()["profile"]) == (place, "minix")
    assert place.is_dir() and place not in mounts.our_mounts()


def test_ports_come_and_go_while_it_runs(dev, tty):
    left, right = dev.add_cable(
        "custom", ["l", "r"], pins=["l.tx -> r.rx", "l.dtr -> r.ri"], settings=RAW
    )
    reader = tty(right)
    os.write(tty(left), b"x")
    assert (read_exactly(reader, 1), right.ri) == (b"x", True)
    dev.remove(left, right)
    assert (os.read(reader, 1), os.path.exists(right.path)) == (b"", False)
    with pytest.raises(fusetty.Error, match="r is gone"):
        right.unplug()


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (lambda dev: dev["nothing"], "not a port or console"),
        (lambda dev: dev.add_port("tty00"), "already a port named tty00"),
        (lambda dev: dev.add_port(settings="fast"), "unknown setting 'fast'"),
        (lambda dev: dev.add_port(profile="bsd"), "unknown profile 'bsd'"),
        (lambda dev: dev.add_cable("usb"), "unknown type 'usb'"),
        (lambda dev: dev["tty00"].set_faults(drop_rate=3), "drop_rate is 3.0"),
        (lambda dev: dev["tty00"].parity_error(999), "needs one byte"),
        (lambda dev: dev["tty00"].screen(), "tty00 has no screen"),
        (lambda dev: dev["console"].unplug(), "unknown event 'unplug'"),
    ],
)
def test_a_mistake_raises_its_reason(fusetty_mount, action, reason):
    with pytest.raises(fusetty.Error, match=reason):
        action(fusetty_mount)


def test_lines_are_attributes(serial_pair):
    one, other = serial_pair
    with serial.Serial(one.path):
        assert (one.dtr, one.rts, other.dcd, other.dsr, other.cts, other.ri) == (True,) * 5 + (
            False,
        )
        other.dcd, other.ri = False, True
        assert (other.dcd, other.ri) == (False, True)
        other.dcd = None
        assert other.dcd
    with pytest.raises(AttributeError, match="driven by the program"):
        one.dtr = True


def test_events_are_methods(serial_port, tty):
    fd = tty(serial_port, f"{RAW} inpck parmrk")
    with serial_port.trace() as trace:
        serial_port.send(b"a")
        serial_port.send_break()
        serial_port.parity_error(0x41)
        serial_port.framing_error(0x42)
        serial_port.overrun()
        assert os.read(fd, 99) == b"a\xff\0\0\xff\0A\xff\0B"
        serial_port.hangup()
        assert [event.get("kind", event["event"]) for event in trace.read()][:6] == [
            *("rx", "break", "parity", "framing", "overrun", "hangup")
        ]
        assert trace.read() == []


def test_recv_returns_what_has_come_when_time_runs_out(serial_port, tty):
    os.write(tty(serial_port, RAW), b"abc")
    assert (serial_port.recv(2), serial_port.recv(9, timeout=0.2)) == (b"ab", b"c")


@pytest.mark.fusetty(profile="hpux", settings="300", cable="three-wire", pacing=False)
def test_the_marker_shapes_the_fixtures(serial_pair, serial_port, tty):
    status = serial_pair[0].status()
    assert (status["profile"], status["wiring"]) == ("hpux", f"three-wire to {serial_pair[1].name}")
    os.write(tty(serial_port), bytes(3000))
    assert len(serial_port.recv(timeout=0)) == 3000


def test_the_pty_fixture(pty_pair, tty):
    slave = tty(pty_pair.path)
    os.write(pty_pair.master, b"hi\r")
    assert os.read(slave, 9) == b"hi\n"
    pty_pair.close()
    assert select.select([slave], [], [], 5)[0] and os.read(slave, 9) == b""


USERS_TESTS = """
import os, pytest, serial

leaked = []

@pytest.mark.parametrize("turn", range(6))
def test_nothing_is_left_from_the_test_before(serial_pair, turn):
    one, other = serial_pair
    status = one.status()
    assert (status["settings"]["speed"], status["counters"]["tx"], other.ri) == (9600, 0, False)
    leaked.append(serial.Serial(one.path, 300))
    leaked[-1].write(bytes(200))
    other.ri = True

def test_fails(serial_port):
    with serial.Serial(serial_port.path, 115200) as port:
        port.write(b"\\x1b[2J")
    assert serial_port.recv(4) == b"something else"
"""


@pytest.mark.heavy
@pytest.mark.parametrize("options", [[], ["-n2"]])
def test_the_plugin_needs_no_conftest_and_shows_the_trace_of_a_failure(pytester, options):
    pytester.makepyfile(USERS_TESTS)
    result = pytester.runpytest_subprocess(*options, timeout=4 * PATIENCE)
    result.assert_outcomes(passed=6, failed=1)
    result.stdout.fnmatch_lines(
        ["*- fusetty trace of ttyS* -*", "* settings 115200 8N1 *", r'* tx *"\x1b[[]2J"']
    )
