"""The simulated clock: how quickly time passes, how exactly, and what it costs a plain test."""

import contextlib
import itertools
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import serial

import fusetty
from fusetty.host.clock import real_monotonic
from tests.benchmark.pacing import many_ports

SIMULATED = [sys.executable, "-m", "fusetty", "run", "--no-mount", "--clock=simulated", "--"]
FIX = b"$GPRMC,123519.00,A,4807.0380,N,01131.0000,E,022.4,084.4,230394,,W*6A\r\n"
PLAIN_TESTS = "import pytest\n@pytest.mark.parametrize('n', range(2000))\ndef test(n): pass\n"


def timeouts(dev):
    with serial.Serial(dev.add_port().path, timeout=30) as line:
        began = real_monotonic()
        for _ in range(3):
            assert line.read() == b""
        time.sleep(3600)
        return real_monotonic() - began


def spread(dev):
    port, times = dev.add_port(), []
    with (
        fusetty.Responder(port, {b"POLL\r": b"+021.50,+1013\r\n"}),
        serial.Serial(port.path) as line,
    ):
        for _ in range(100):
            began = time.monotonic()
            line.write(b"POLL\r")
            line.readline()
            times.append(time.monotonic() - began)
    return 1000 * (max(times) - min(times))


def stream(dev, baud, way, seconds=5):
    """The reader asks for blocks, or takes what has come, as pyserial's ReaderThread does."""
    port, left = dev.add_port(), int(baud) * int(seconds) // 10
    with serial.Serial(port.path, int(baud), timeout=5) as line:
        began = real_monotonic()
        (thread := threading.Thread(target=port.send, args=(bytes(left),))).start()
        while left:
            left -= len(line.read(min(left, 256) if way == "blocks" else line.in_waiting or 1))
        thread.join()
        return (real_monotonic() - began) / int(seconds)


def nmea(dev, fixes):
    """For an hour's worth, read with readline."""
    port = dev.add_port()

    def receiver():
        start = time.monotonic()
        for number in range(int(fixes)):
            time.sleep(max(0, start + number - time.monotonic()))
            port.send(FIX)

    with serial.Serial(port.path, 9600, timeout=5) as line:
        began = real_monotonic()
        (thread := threading.Thread(target=receiver)).start()
        assert all(line.readline() == FIX for _ in range(int(fixes)))
        thread.join()
        return (real_monotonic() - began) * 3600 / int(fixes)


def wake_up(_dev, sleepers, way):
    """One thread sleeps again and again, while the others sleep on or wait for an event."""
    for _ in range(int(sleepers)):
        wait = partial(time.sleep, 10**6) if way == "sleeping" else threading.Event().wait
        threading.Thread(target=wait, daemon=True).start()
    for _ in range(200):
        time.sleep(0.001)
    began = real_monotonic()
    for _ in range(2000):
        time.sleep(0.001)
    return (real_monotonic() - began) / 2000


def ports(dev):
    return 100 * many_ports(dev, 256)


def _simulated(*words):
    command = [*SIMULATED, sys.executable, "-m", "tests.benchmark.clock", *map(str, words)]
    return float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _plain_tests():
    """By pytest's own count of seconds, which leaves its start out."""
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "test_plain.py").write_text(PLAIN_TESTS)
        seconds = []
        for option in ("--fusetty-clock=simulated", "--fusetty-dev"):
            command = [sys.executable, "-m", "pytest", "-q", option]
            said = subprocess.run(command, cwd=directory, stdout=subprocess.PIPE, check=True).stdout
            seconds.append(float(re.search(rb"passed in ([\d.]+)s", said)[1]))
        return seconds[0] / seconds[1]


@contextlib.contextmanager
def busy_processes(count):
    spinners = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def _row(name, rounds, unit, measure):
    results = sorted(measure() for _ in range(rounds))
    figures = f"{statistics.median(results):.3g} {unit} ({results[0]:.3g} to {results[-1]:.3g})"
    print(f"{name:>44}  {figures}", flush=True)


WAKE_UPS = {
    "a wake-up": partial(_simulated, "wake_up", 0, "sleeping"),
    "a wake-up beside 100 sleeping threads": partial(_simulated, "wake_up", 100, "sleeping"),
    "a wake-up beside 100 waiting threads": partial(_simulated, "wake_up", 100, "waiting"),
}
COMPARED = {
    "a second at 9600, read as it comes": partial(_simulated, "stream", 9600, "in_waiting"),
    "an hour of NMEA, from two minutes of it": partial(_simulated, "nmea", 120),
    **WAKE_UPS,
}


def report(rounds):
    rounds = min(rounds, 3)
    print("\nthe simulated clock: median and range")
    _row("three timeouts of 30 s, and an hour", rounds, "s", lambda: _simulated("timeouts"))
    with busy_processes(8):
        _row("spread of 100 polls, beside 8 busy", rounds, "ms", lambda: _simulated("spread"))
    for baud, way in itertools.product((9600, 115200), ("blocks", "in_waiting")):
        _row(f"a second at {baud}, by {way}", rounds, "s", partial(_simulated, "stream", baud, way))
    for name, measure in WAKE_UPS.items():
        _row(name, rounds, "s", measure)
    _row("an hour of NMEA", 1, "s", lambda: _simulated("nmea", 3600))
    _row("256 ports at 115200: worst error", rounds, "%", lambda: _simulated("ports"))
    _row("plain tests, over --fusetty-dev", rounds, "times", _plain_tests)


if __name__ == "__main__":
    with fusetty.mount() as mount:
        print(globals()[sys.argv[1]](mount, *sys.argv[2:]))
