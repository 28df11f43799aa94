"""Ports and far ends. test_clock.py runs these under the simulated clock."""

import os
import signal
import socket
import subprocess
import termios
import threading
import time

import pytest
import serial

import fusetty
from fusetty.host import clock
from tests.mounted.run.clock.inside_calls import takes

BYTE = 10 / 9600


def test_polls_take_the_time_of_their_bytes(serial_port):
    with (
        fusetty.Responder(serial_port, {b"POLL\r": b"21.5\r\n"}),
        serial.Serial(serial_port.path, timeout=1) as line,
    ):
        line.write(b"POLL\r"), line.readline()
        for _ in range(10):
            with takes(11 * BYTE, within=0.001):
                line.write(b"POLL\r")
                assert line.readline() == b"21.5\r\n"


def test_vtime_drains_and_breaks(serial_port):
    with serial.Serial(serial_port.path, 50) as line:
        with takes(20, within=0.5):
            line.write(bytes(100))
            line.flush()
        with takes(0.25, within=0.02):
            termios.tcsendbreak(line.fd, 0)
        modes = termios.tcgetattr(line.fd)
        modes[6][termios.VMIN], modes[6][termios.VTIME] = 0, 255
        termios.tcsetattr(line.fd, termios.TCSANOW, modes)
        os.set_blocking(line.fd, True)
        with takes(25.5):
            assert os.read(line.fd, 1) == b""


def test_an_alarm_ends_a_read_on_time_after_an_ignored_signal(serial_port):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    threading.Timer(10, signal.pthread_kill, (threading.get_ident(), signal.SIGURG)).start()
    (bystander := threading.Timer(600, int)).start()
    with open(serial_port.path, "rb", 0) as line, takes(20), pytest.raises(KeyboardInterrupt):
        signal.alarm(20)
        line.read(1)
    bystander.cancel()
    signal.signal(signal.SIGALRM, before)


def test_a_trace_is_in_simulated_time(serial_port):
    with serial_port.trace() as trace, serial.Serial(serial_port.path) as line:
        for _ in range(2):
            line.write(b"x")
            time.sleep(3600)
        first, second = (event["time"] for event in trace.read() if event["event"] == "tx")
    assert second - first == pytest.approx(3600, abs=0.1)


@pytest.mark.parametrize("spin", ["in_waiting", "read"])
def test_a_spin_sees_bytes_arrive(serial_port, spin):
    with serial.Serial(serial_port.path, timeout=0) as line, takes(48 * BYTE, within=0.03):
        serial_port.send(bytes(48))
        heard = b""
        while len(heard) < 48:
            heard += line.read(48) if spin == "read" or line.in_waiting else b""


def test_a_program_under_an_inner_launcher_shares_the_clock(fusetty_mount):
    port = fusetty_mount.add_port(adapter="ftdi")
    command = "sleep 3600; echo hello > /dev/ttyUSB0"
    with takes(3600, within=5), fusetty_mount.popen(command, shell=True):
        assert port.recv(7, timeout=4000) == b"hello\r\n"


def test_a_tcp_peer_holds_the_clock_to_the_true_rate(serial_port):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with fusetty.Attach(serial_port, tcp=f"127.0.0.1:{listener.getsockname()[1]}"):
            began = clock.real_monotonic()
            time.sleep(0.3)
            assert clock.real_monotonic() - began >= 0.3
        assert clock.jumps()


def test_an_rfc2217_client_of_our_own_holds_nothing(serial_port):
    with (
        fusetty.Rfc2217Server(serial_port) as server,
        socket.create_connection(server.address),
    ):
        time.sleep(2)
        assert clock.jumps()


@pytest.mark.fusetty(clock="real")
def test_the_marker_gives_the_true_rate_to_the_wire_too(serial_pair):
    one, other = (serial.Serial(port.path, 300) for port in serial_pair)
    with one, other:
        began, really_began = time.monotonic(), clock.real_monotonic()
        one.write(bytes(9))
        assert other.read(9) == bytes(9)
        assert 0.3 <= time.monotonic() - began <= clock.real_monotonic() - really_began + 1


def test_a_debugger_is_refused():
    tracer = subprocess.run(["strace", "true"], capture_output=True, text=True)
    assert tracer.returncode and "Operation not permitted" in tracer.stderr
