"""The pytest plugin: its marker, its report, and its manners in projects that do not use it."""

import sys

import pytest

pytestmark = pytest.mark.timeout(120)


def run(pytester, source, *options):
    pytester.makepyfile(source)
    others = ("-p", "no:hypothesispytest", "-p", "no:asyncio", "-p", "no:anyio")
    return pytester.runpytest_subprocess(*others, *options, timeout=100)


def failures(result):
    """The text of each failure or error, by its heading."""
    found = {}
    for line in result.outlines:
        if line.startswith("___") or line.startswith("==="):
            found[heading := line.strip("_= ")] = ""
        elif found:
            found[heading] += line + "\n"
    return found


REPORTED = """
import os, pytest, serial, fusetty

def say(path, data):
    with serial.Serial(os.fspath(path), 115200) as line:
        line.write(data)
        line.flush()

@pytest.fixture(scope="module")
def lasting(fusetty_mount):
    port = fusetty_mount.add_port("lasting")
    with fusetty.Responder(port, terminator=b"!"):
        yield port.path

def test_first(lasting):
    say(lasting, b"earlier!")

def test_lasting(lasting, fusetty_mount):
    say(lasting, b"later!")
    assert False

def test_added(fusetty_mount):
    say(fusetty_mount.add_cable("rs485", ["master", "slave"])[0], b"on the bus")
    say(fusetty_mount["console"], b"on the console")
    assert False

def test_own_mount():
    with fusetty.mount() as dev:
        say(dev.path / "tty03", b"by its path")
        assert False

def test_unmatched(serial_port):
    with fusetty.Responder(serial_port, {b"AT": b"OK"}, terminator=b"\\r"):
        say(serial_port, b"AT\\rATX\\rAT\\n")
    assert False
"""


def test_the_report_covers_every_port_that_a_test_used(pytester):
    result = run(pytester, REPORTED, "--tb=short")
    result.assert_outcomes(passed=1, failed=4)
    shown = failures(result)
    for test, phrases in {
        "test_lasting": ["trace of lasting", '"later!"'],
        "test_added": ["trace of master", '"on the bus"', "trace of console", '"on the console"'],
        "test_own_mount": ["trace of tty03", '"by its path"'],
        "test_unmatched": ['"ATX"', '"AT\\n"', "match"],
    }.items():
        report = shown[test].partition("-- fusetty")[2]
        assert [phrase for phrase in phrases if phrase not in report] == [], shown[test]
    assert "earlier" not in shown["test_lasting"] and "tty00" not in shown["test_own_mount"]


RAISING = """
import asyncio, contextlib, pytest, serial, fusetty

def complain(match):
    raise ValueError("the device objects")

@pytest.fixture
def line(serial_port):
    with fusetty.Responder(serial_port, {b"x": complain}), serial.Serial(serial_port.path) as line:
        yield line

@pytest.fixture
def greeted(line):
    line.write(b"x")
    line.read()

def test_blocked(line):
    line.write(b"x")
    line.read()

def test_in_a_fixture(greeted):
    pass

def test_swallowed(line):
    line.write(b"x")
    while True:
        with contextlib.suppress(Exception):
            line.read()

def test_swallowed_in_asyncio(serial_port):
    async def main():
        with fusetty.Responder(serial_port, {b"x": complain}), open(serial_port, "wb", 0) as line:
            asyncio.get_running_loop().call_soon(lambda: line.write(b"x") and time.sleep(60))
            await asyncio.Event().wait()
    import time
    asyncio.run(main())

def test_the_next_one_is_unharmed(line):
    line.write(b"y")
"""


def test_a_far_end_fails_its_test_once_and_with_its_own_exception(pytester):
    result = run(pytester, RAISING, "-rfE", "-vv")
    result.assert_outcomes(passed=1, failed=3, errors=1)
    summary = [line for line in result.outlines if line.startswith(("FAILED t", "ERROR t"))]
    assert [line.partition(" - ")[2] for line in summary] == ["ValueError: the device objects"] * 4


MARKED = """
import pytest, serial

pytestmark = pytest.mark.fusetty(cable="three-wire")

def test_the_modules_cable_is_for_pairs(serial_port):
    assert serial_port.cts

@pytest.mark.fusetty(cable="loopback", adapter="ftdi", usb={"serial": "A1"})
def test_loopback(serial_port):
    with serial.Serial(serial_port.path, timeout=15) as line:
        line.write(b"x")
        assert (line.read(), serial_port.status()["usb"]["serial"]) == (b"x", "A1")

@pytest.mark.fusetty(settings="300")
def test_asked_for_late(request):
    assert request.getfixturevalue("serial_port").status()["settings"]["speed"] == 300

@pytest.mark.fusetty(cable="rs485")
def test_cable(serial_port): pass

@pytest.mark.fusetty(profile="minix")
def test_pty(pty_pair): pass

@pytest.mark.fusetty(baud=300)
def test_unknown(serial_port): pass
"""


def test_a_markers_option_works_or_is_an_error(pytester):
    result = run(pytester, MARKED, "--tb=line", "-rfE", "-vv")
    result.assert_outcomes(passed=3, failed=2, errors=1)
    result.stdout.fnmatch_lines_random(
        [
            "FAILED *test_cable - *cannot have cable='rs485'; use 'loopback', or serial_pair",
            "FAILED *test_pty - *shapes only serial_port and serial_pair*",
            "ERROR *test_unknown - *'baud'; use profile, settings, *",
        ]
    )


BYSTANDER = """
import sys

def test_it(serial_port, pty_pair):
    assert (serial_port, pty_pair) == ("theirs", "theirs too")
    ours = {name for name in sys.modules if name.startswith("fusetty.")}
    assert len(ours) < 15 and not ours & {"fusetty.model", "fusetty.client.port"}
"""
THEIRS = """
import pytest

@pytest.fixture(scope="session")
def serial_port():
    return "theirs"

@pytest.fixture(name="pty_pair")
def make_pty_pair():
    return "theirs too"
"""
# Loaded before us, it leaves pytest with only the public names that 6.0 had.
PYTEST_6 = """
import pytest

for name in ("Config", "ExceptionInfo", "FixtureRequest", "Parser", "Stash", "StashKey"):
    delattr(pytest, name)
"""


@pytest.mark.parametrize(
    "options",
    [
        ["--strict-markers", "--strict-config", "-Werror"],
        ["-p", "no:cacheprovider", "-p", "no:xdist", "-p", "no:capture", "--doctest-modules"],
        ["-p", "six_only", "-p", "no:xdist", "-p", "no:timeout"],
    ],
    ids=["strict", "bare", "six"],
)
def test_a_project_that_does_not_use_us_is_left_alone(pytester, options):
    pytester.makepyfile(theirs=THEIRS, six_only=PYTEST_6)
    run(pytester, BYSTANDER, "-p", "theirs", *options).assert_outcomes(passed=1)


FORGOTTEN = """
import serial, unittest, fusetty

def talk(port):
    with serial.Serial(port.path) as line:
        line.write(b"PING")

def test_forgotten(serial_port):
    fusetty.Responder(serial_port, {b"PING": b"PONG"})
    talk(serial_port)

def test_spare(serial_port):
    fusetty.Responder(serial_port, {b"PING": b"BUSY"})
    with fusetty.Responder(serial_port, {b"PING": b"PONG"}):
        talk(serial_port)

class Test(unittest.TestCase):
    def test_forgotten(self):
        port = self.enterContext(fusetty.mount()).add_port()
        fusetty.Responder(port, {b"PING": b"PONG"})
        talk(port)
"""


def test_a_far_end_that_was_never_started_fails_its_test(pytester):
    result = run(pytester, FORGOTTEN)
    assert "this Responder was never started" in failures(result)["test_forgotten"]
    assert "test_spare" not in failures(result)
    alone = pytester.run(sys.executable, "-m", "unittest")
    assert alone.ret and "this Responder was never started" in alone.stderr.str()
