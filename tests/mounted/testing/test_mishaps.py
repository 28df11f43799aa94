"""A test that fails, or whose server is killed or stopped, says why and spares the next test."""

import os
import re
import signal
import threading

import pytest

import fusetty
from fusetty.client.servers import server_pid
from fusetty.host import mounts
from tests.mounted.testing.test_plugin import failures, run

pytestmark = pytest.mark.timeout(120)

LEFT_OPEN = """
import os, pytest, serial

@pytest.mark.parametrize("time", range(2))
@pytest.mark.parametrize("name", [
    pytest.param(name, marks=pytest.mark.fusetty(adapter=adapter))
    for adapter, name in [("ftdi", "ttyUSB0"), ("cdc-acm", "ttyACM0"), ("ch340", "ttyUSB0")]
])
def test_fails(serial_pair, name, time):
    os.open(f"/dev/{name}", os.O_RDWR | os.O_NOCTTY)
    os.open(f"/dev/{name[:-1]}1", os.O_RDWR | os.O_NOCTTY)
    assert False, "on purpose"

def test_within_a_test_an_open_port_keeps_its_name(fusetty_mount):
    for expected in ("/dev/ttyUSB0", "/dev/ttyUSB1"):
        port = fusetty_mount.add_port(adapter="ftdi")
        assert port.device == expected
        os.open(expected, os.O_RDWR | os.O_NOCTTY)
        fusetty_mount.remove(port)

@pytest.mark.fusetty(adapter="ftdi")
def test_last(serial_port):
    serial.Serial("/dev/ttyUSB0").write(b"x")
    assert serial_port.recv() == b"x"
"""


def test_each_test_starts_with_the_first_names(pytester):
    result = run(pytester, LEFT_OPEN, "--fusetty-dev", "--tb=line", "-rf", "-vv")
    result.assert_outcomes(failed=6, passed=2)
    assert len([line for line in result.outlines if re.match("FAILED.*on purpose", line)]) == 6


KILLED = """
import os, pytest, serial, time, fusetty
from fusetty.client.servers import server_pid

def kill(mount):
    os.kill(server_pid(mount.path), {signal})
    while os.path.exists(mount.path / "ctl/.server"):
        time.sleep(0.01)

@pytest.fixture(scope="module")
def board(fusetty_mount):
    port = fusetty_mount.add_port(adapter="ftdi")
    with fusetty.Responder(port, {{b"?": b"!"}}, terminator=b"\\r"):
        yield port
    fusetty_mount.remove(port)

def answers(port):
    with serial.Serial({name}, timeout=15) as line:
        line.write(b"?\\r")
        return line.read(1) == b"!"

def test_during(board, serial_port, fusetty_mount):
    kill(fusetty_mount)
    assert answers(board)

def test_next(board, serial_port, pty_pair, fusetty_mount):
    assert answers(board)
    kill(fusetty_mount)

def test_bystander():
    assert False, "its own fault"

def test_first_to_notice(serial_pair):
    pass

def test_last(board, serial_pair):
    assert answers(board)
"""


@pytest.mark.parametrize(
    ("number", "options", "how"),
    [
        (signal.SIGKILL, [], r"was killed by signal 9 \(Killed\)"),
        (signal.SIGKILL, ["--fusetty-dev"], r"was killed by signal 9 \(Killed\)"),
        (signal.SIGTERM, [], "was told to stop, or was unmounted"),
    ],
)
def test_a_dead_server_is_one_error_and_the_next_test_has_a_new_one(pytester, number, options, how):
    source = KILLED.format(signal=int(number), name="'/dev/ttyUSB0'" if options else "port.path")
    result = run(pytester, source, "--tb=short", *options)
    result.assert_outcomes(failed=2, errors=1, passed=2)
    shown = failures(result)
    for heading in ("test_during", "ERROR at setup of test_first_to_notice"):
        said = rf"Error: the server of (\S+) {how}; the next test gets a new fusetty_mount"
        assert not os.path.lexists(re.search(said, shown[heading])[1])
    assert "the server of" not in shown["test_bystander"]


STOPPED = """
import os, time, fusetty
from fusetty.client.servers import server_pid

def stop(mount):
    os.system(f"p={server_pid(mount.path)}; kill -STOP $p; sleep 2; kill -CONT $p")

def test_idle_port(serial_port, fusetty_mount):
    stop(fusetty_mount)
    assert False

def test_pty(pty_pair, fusetty_mount):
    stop(fusetty_mount)
    assert False

def test_own_mount():
    with fusetty.mount(pacing=False) as mount:
        stop(mount)
        assert False

def test_only_slow_itself(serial_port):
    time.sleep(2)
    assert False
"""


def test_the_report_says_that_a_stopped_server_was_late(pytester):
    late = {
        name: max(map(float, re.findall(r"! fusetty itself was ([\d.]+) ms late", text)), default=0)
        for name, text in failures(run(pytester, STOPPED)).items()
    }
    assert min(late["test_idle_port"], late["test_pty"], late["test_own_mount"]) >= 1900
    assert late["test_only_slow_itself"] < 1900


def test_each_call_on_a_dead_mount_says_that_its_server_has_died():
    with fusetty.mount() as mount:
        port = mount["tty03"]
        killer = threading.Timer(0.2, os.kill, (server_pid(mount.path), signal.SIGKILL))
        killer.start()
        calls = [
            *(lambda: port.recv(timeout=30), port.status),
            *(lambda: port.send(b"x"), lambda: port.dtr, port.unplug, port.trace),
            *(mount.add_port, mount.open_pty, lambda: mount["tty00"], lambda: mount.remove(port)),
            fusetty.Responder(port).__enter__,
        ]
        for call in calls:
            with pytest.raises(fusetty.Error, match=f"the server of {mount.path} has died"):
                call()
        killer.join()
    assert mount.path not in mounts.our_mounts()
