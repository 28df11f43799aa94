"""The recorded_port fixture. The real device is a port of another mount."""

import re
import subprocess
import sys

import pytest

from fusetty import Responder
from tests.mounted.cli.test_record import REPLIES, said

TESTS = """
import serial, termios

def ask(line, tries=TRIES):
    for _ in range(tries):
        line.reset_input_buffer()
        line.write(REQUEST)
        if line.readline() == b"meter\\n":
            return "meter"
    raise TimeoutError

def test_id(recorded_port):
    with serial.Serial(recorded_port.path, SPEED, timeout=20) as line:
        line.write(REQUEST)
        assert line.readline() == b"meter\\n"

def test_explored(recorded_port, explore):
    with serial.Serial(recorded_port.path, SPEED, timeout=1) as line:
        with explore((OSError, termios.error)):
            assert ask(line) == "meter"
"""


@pytest.mark.heavy
@pytest.mark.timeout(600)
def test_pytest_records_replays_and_explores(serial_port, tmp_path):
    def session(*flags, request=b"ID?\n", speed=19200, tries=3):
        source = f"REQUEST, SPEED, TRIES = {request!r}, {speed}, {tries}\n{TESTS}"
        (tmp_path / "test_it.py").write_text(source)
        command = sys.executable, "-B", "-m", "pytest", "-p", "no:hypothesispytest", *flags
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    renewal = "pytest --fusetty-record=/dev/ttyUSB0 test_it.py::test_id"
    assert re.search(f"there is no recording at .*test_id.txt.*{renewal}", session("-ktest_id"))
    with Responder(serial_port, REPLIES, format="19200 8N1") as device:
        assert "2 passed" in session(f"--fusetty-record={serial_port.path}")
    assert len(device.requests) == 2
    assert r'rx "meter\n"' in said(tmp_path / "recordings/test_it/test_id.txt")
    explored = session("--fusetty-clock=simulated")
    assert re.search(r"\d\d cases.*2 passed", explored, re.DOTALL), explored
    for change in ({"request": b"*IDN?\n"}, {"speed": 9600}):
        outdated = session("-ktest_id", "--fusetty-clock=simulated", **change)
        assert f"renew the recording: {renewal}" in outdated, outdated
