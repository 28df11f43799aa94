"""What exploring costs on the simulated clock. The figures leave out pytest's start."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

_ORDINARY_RUNS = 30
_TESTS = f"""
import contextlib, fusetty, pytest
from tests.mounted.testing.sensors import REPLIES, Careful, SensorError

class Bounded(Careful):  # readline() would hang on a device that babbles
    def receive(self):
        return self.line.read_until(size=64)

def converse(port, block, timeout=1, exchanges=1, driver=Careful):
    with fusetty.Responder(port, REPLIES), driver(port.path, timeout) as sensor:
        with block:
            for _ in range(exchanges):
                assert sensor.read(1) == 1111
        assert sensor.read(2) == 2222

def test_first(serial_port):  # it pays for the mount
    pass

@pytest.mark.parametrize("number", range({_ORDINARY_RUNS}))
def test_ordinary(serial_port, number):
    converse(serial_port, contextlib.nullcontext())

@pytest.mark.parametrize("timeout", (1, 30))
def test_careful(serial_port, explore, timeout):
    converse(serial_port, explore(SensorError), timeout)

@pytest.mark.parametrize("exchanges", (10, 100))
def test_long(serial_port, explore, exchanges):
    converse(serial_port, explore(SensorError, budget=40), exchanges=exchanges)

def test_many_cases(serial_port, explore):
    converse(serial_port, explore(SensorError, budget=1000), exchanges=5, driver=Bounded)

def test_pymodbus(serial_port, explore):
    from pymodbus.client import ModbusSerialClient
    from pymodbus.exceptions import ModbusException

    frames = {{"010300010001d5ca": "010302000bf983", "01030002000125ca": "0103020016398a"}}
    replies = {{bytes.fromhex(request): bytes.fromhex(reply) for request, reply in frames.items()}}
    device = fusetty.Responder(serial_port, replies, silence=0.004)
    with device, ModbusSerialClient(serial_port.path) as client:
        with explore((ModbusException, OSError)):
            assert client.read_holding_registers(1).registers == [11]
        assert client.read_holding_registers(2).registers == [22]
"""


def _tests(name, *flags, cores=None):
    """The results of the tests with that name, as JUnit XML has them."""
    with tempfile.TemporaryDirectory() as directory:
        file, results = Path(directory, "test_it.py"), Path(directory, "results.xml")
        file.write_text(_TESTS)
        flags += ("-c", os.devnull, f"--rootdir={directory}", "--fusetty-clock=simulated")
        flags += (f"--junit-xml={results}", f"{file}::test_first", f"{file}::test_{name}")
        subprocess.run(
            [sys.executable, "-m", "pytest", *flags],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=cores and partial(os.sched_setaffinity, 0, cores),
        )
        tests = ElementTree.parse(results).iter("testcase")
        return [test for test in tests if test.get("name") != "test_first"]


def _search(name, *flags, **options):
    """Its seconds, and how many cases it had."""
    (test,) = _tests(name, *flags, **options)
    cases = re.search(r"Exploring found .*? in ([\d,]+) case", ElementTree.tostring(test).decode())
    return float(test.get("time")), int(cases[1].replace(",", ""))


def _whole(name):
    return _search(name)[0]


def _a_case(name):
    seconds, cases = _search(name)
    return seconds / cases


def _ordinary_run():
    return statistics.median(float(test.get("time")) for test in _tests("ordinary"))


def _thorough(cores, *flags):
    """A case of a thorough search. A version that has no such search makes its usual one."""
    usage = subprocess.run([sys.executable, "-m", "pytest", "--help"], capture_output=True).stdout
    flags += ("--fusetty-thorough",) * (b"--fusetty-thorough" in usage)
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    seconds, cases = _search("many_cases", *flags, cores=chosen)
    return seconds / cases


COMPARED = {
    "exploring one read of pymodbus": partial(_whole, "pymodbus"),
    "a case of a careful driver": partial(_a_case, "careful[1]"),
    "a case of a careful driver, with timeouts of 30 s": partial(_a_case, "careful[30]"),
    "an ordinary run of that test": _ordinary_run,
    "a case of 10 exchanges": partial(_a_case, "long[10]"),
    "a case of 100 exchanges": partial(_a_case, "long[100]"),
    "a case of a thorough search, on one core": partial(_thorough, 1),
    "a case of a thorough search, on two cores": partial(_thorough, 2),
    "a case of a thorough search, on two cores with xdist": partial(_thorough, 2, "-n2"),
}


def report(rounds):
    turns = [[measure() for measure in COMPARED.values()] for _ in range(rounds)]
    print("\nexploring")
    for name, times in zip(COMPARED, zip(*turns, strict=True), strict=True):
        print(f"{name:<56}{statistics.median(times) * 1000:>9.1f} ms")
