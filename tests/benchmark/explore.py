"""What one case of an exploration costs, beside an ordinary run of the same test.

The goal is under 50 ms on the simulated clock, whatever the driver's timeouts.
"""

import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

TIMEOUTS = (1, 30)  # seconds
_ORDINARY_RUNS = 30
_TESTS = f"""
import contextlib, fusetty, pytest
from tests.mounted.testing.sensors import REPLIES, Careful, SensorError

def exchange(port, timeout, block):
    with fusetty.Responder(port, REPLIES), Careful(port.path, timeout) as sensor:
        with block:
            assert sensor.read(1) == 1111
        assert sensor.read(2) == 2222

@pytest.mark.parametrize("number", range({_ORDINARY_RUNS}))
def test_ordinary(serial_port, number):
    exchange(serial_port, 1, contextlib.nullcontext())

@pytest.mark.parametrize("timeout", {TIMEOUTS})
def test_explored(serial_port, explore, timeout):
    exchange(serial_port, timeout, explore(may_raise=SensorError))
"""


def _round(directory):
    """The seconds of an ordinary run, and the cases and seconds of each exploration."""
    results = directory / "results.xml"
    flags = ["-c", "/dev/null", "-p", "no:cacheprovider", "--fusetty-clock=simulated"]
    command = [sys.executable, "-m", "pytest", *flags, f"--junit-xml={results}", directory]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    tests = list(ElementTree.parse(results).iter("testcase"))
    ordinary = statistics.median(float(test.get("time")) for test in tests[:_ORDINARY_RUNS])
    return ordinary, [
        (int(re.search(r"\d+", test.find(".//property").get("value"))[0]), float(test.get("time")))
        for test in tests[_ORDINARY_RUNS:]
    ]


def report(rounds):
    with tempfile.TemporaryDirectory() as directory:
        (Path(directory) / "test_exchange.py").write_text(_TESTS)
        ordinary, explored = zip(*(_round(Path(directory)) for _ in range(rounds)), strict=True)
    heading = f"{'exploring one exchange':<26}{'cases':>6}{'in all':>10}{'a case':>10}"
    print(f"\n{heading}  of an ordinary run")
    for timeout, results in zip(TIMEOUTS, zip(*explored, strict=True), strict=True):
        cases, seconds = results[0][0], statistics.median(seconds for _, seconds in results)
        name, each = f"with timeouts of {timeout} s", seconds / cases
        ratio = each / statistics.median(ordinary)
        print(f"{name:<26}{cases:>6}{seconds:>8.2f} s{each * 1000:>7.1f} ms  {ratio:.2f}")
