"""fusetty run --clock simulated, and pytest --fusetty-clock=simulated."""

import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.mounted.run.launching import RUN, WITHOUT_MOUNT, compiled
from tests.mounted.sandboxes import WITH_A_LISTENER, forbidding
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import output, run

HERE = Path(__file__).parent
SIMULATED = [*RUN, "--clock", "simulated"]
BARE = [*SIMULATED, "--no-mount", "--"]
AN_HOUR = ["sh", "-c", "then=$(date +%s); sleep 3600; echo $((($(date +%s) - then) / 10))"]
pytestmark = pytest.mark.timeout(300)


@pytest.mark.parametrize("name", ["inside_calls.py", "inside_ports.py"])
def test_inside(name):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", HERE / name]
    result = run(*command, "--fusetty-clock=simulated", cwd=HERE.parents[3], timeout=280)
    assert result.returncode == 0 and "skipped" not in result.stdout, result.stdout


@pytest.mark.parametrize(
    "launcher",
    [[*WITH_A_LISTENER, *BARE], [*WITHOUT_MOUNT, *BARE], [*BARE, *WITHOUT_MOUNT], BARE * 2],
    ids=["a host with a listener", "inside run", "around run", "twice"],
)
def test_other_launchers(launcher):
    assert output(*launcher, *AN_HOUR, timeout=200) == "360\n"


def test_a_private_mount_is_on_the_clock():
    script = """cd "$FUSETTY_DIR"; exec < tty00; stty raw min 0 time 250
        then=$(date +%s); cat; cat; echo $((($(date +%s) - then) / 5))"""
    assert output(*SIMULATED, "--", "sh", "-c", script, timeout=200) == "10\n"


def test_a_user_who_is_not_root(as_nobody):  # noqa: F811
    source = """import fusetty, serial, time
with fusetty.mount() as dev, serial.Serial(dev["tty03"].path, timeout=3600) as line:
    began = time.monotonic()
    print(line.read(), round(time.monotonic() - began))"""
    shown = as_nobody('fusetty run --clock simulated --no-mount -- python -c "$1"', source)
    assert shown == "b'' 3600\n"


def test_a_timerfd_where_pidfd_getfd_is_forbidden(tmp_path):
    source = """#include <stdio.h>
        #include <sys/timerfd.h>
        #include <unistd.h>
        int main() {
            long ticks, fd = timerfd_create(CLOCK_MONOTONIC, 0);
            timerfd_settime(fd, 0, &(struct itimerspec){{1000}, {1000}}, 0);
            sleep(3600);
            return read(fd, &ticks, 8) != 8 || printf("%ld", ticks) < 0;
        }"""
    launcher = [*forbidding("pidfd_getfd"), *BARE]
    assert output(*launcher, compiled(tmp_path, source), timeout=200) == "3"


def test_a_static_program(tmp_path):
    source = """#include <stdio.h>
        #include <time.h>
        #include <unistd.h>
        int main() { time_t then = time(0); sleep(3600); printf("%ld", (time(0) - then) / 10); }"""
    assert output(*BARE, compiled(tmp_path, source, "-static"), timeout=200) == "360"


def test_a_mount_from_outside_is_refused_or_holds_the_clock(dev, spawn):
    refused = run(*SIMULATED, "--mount", dev.path, "--", "true")
    assert refused.returncode and "keeps real time" in refused.stderr
    source = f"""import serial
line = serial.Serial({dev["tty03"].path!r}, timeout=3600)
print(flush=True)
print(line.read(2))"""
    program = spawn(*BARE, sys.executable, "-c", source)
    program.stdout.readline()
    time.sleep(0.5)
    dev["tty03"].send(b"hi")
    assert program.stdout.read() == b"b'hi'\n"


@pytest.mark.parametrize("way", ["a node", "RFC 2217"])
def test_a_client_from_outside_holds_the_clock(spawn, way):
    source = """import fusetty, sys
with fusetty.mount() as dev, fusetty.Rfc2217Server(dev["tty03"]) as server:
    print(dev["tty03"].path, server.address[1], flush=True)
    sys.stdin.readline()
    print(dev["tty03"].recv(2, timeout=3600))"""
    program = spawn(*BARE, sys.executable, "-c", source, stdin=subprocess.PIPE)
    path, number = program.stdout.readline().split()
    if way == "a node":
        client = open(path, "wb", 0)  # noqa: SIM115
    else:
        client = socket.create_connection(("127.0.0.1", int(number))).makefile("wb", 0)
    with client:
        program.stdin.write(b"\n"), program.stdin.flush()
        time.sleep(0.5)
        client.write(b"hi")
        assert program.stdout.readline() == b"b'hi'\n"


def test_it_does_not_run_where_it_cannot_trace():
    result = run("strace", "-fo", "/dev/null", *BARE, "echo", "ran", timeout=200)
    assert (result.returncode, result.stdout) == (125, "") and "needs ptrace" in result.stderr


def test_it_says_why_a_debugger_cannot_attach():
    result = run(*BARE, "strace", "true", timeout=200)
    assert result.returncode and "cannot attach under the simulated clock" in result.stderr


SUITE = """
import time, pytest

def test_an_hour(serial_port):
    began = time.monotonic()
    assert serial_port.recv(1, timeout=3600) == b""
    assert time.monotonic() - began >= 3600

@pytest.mark.fusetty(clock="real")
def test_at_the_true_rate():
    time.sleep(0.5)

@pytest.mark.timeout(1)
def test_hangs():
    while True:
        time.sleep(1)
"""


@pytest.mark.parametrize(
    "options", [[], pytest.param(["-n2"], marks=pytest.mark.heavy)], ids=["alone", "xdist"]
)
def test_pytest_keeps_its_own_times_real(pytester, options):
    pytester.makeini("[pytest]\nfusetty_clock = simulated\ntimeout = 200")
    pytester.makepyfile(SUITE)
    result = pytester.runpytest_subprocess("--durations=0", "-vv", *options, timeout=280)
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["FAILED*test_hangs - Failed: Timeout*"])
    took = {
        name: float(seconds)
        for seconds, name in re.findall(r"([\d.]+)s call .*::(\w+)", result.stdout.str())
    }
    assert took["test_an_hour"] < 100 and took["test_at_the_true_rate"] >= 0.5


@pytest.mark.heavy
def test_a_limit_by_thread_is_real_too(pytester):
    pytester.makepyfile(
        """
        import time
        def test_sleeps():
            time.sleep(3600)
        def test_hangs():
            while True:
                time.sleep(1)
        """
    )
    options = "--fusetty-clock=simulated", "--timeout=3", "--timeout-method=thread", "-v"
    result = pytester.runpytest_subprocess(*options, timeout=280)
    result.stdout.fnmatch_lines(["*test_sleeps PASSED*", "*+ Timeout +*", "*in test_hangs"])


def test_no_timeout_runs_out_at_a_prompt(pytester, spawn):
    pytester.makepyfile(
        """
        import os, threading
        def test_fails():
            timer = threading.Timer(3600, os._exit, [9])
            timer.daemon = True
            timer.start()
            assert False
        """
    )
    options = "--fusetty-clock=simulated", "--pdb", "--timeout=100"
    debugger = spawn(sys.executable, "-m", "pytest", *options, stdin=subprocess.PIPE)
    assert any(b"test_fails()" in line and line.startswith(b">") for line in debugger.stdout)
    time.sleep(1)
    assert b"42" in debugger.communicate(b"p 6 * 7\nc\n")[0] and debugger.returncode == 1


def test_a_test_cannot_have_a_clock_that_is_not_there(pytester):
    pytester.makepyfile(
        """
        import pytest
        @pytest.mark.parametrize("_", [
            pytest.param(0, marks=pytest.mark.fusetty(clock=clock))
            for clock in ("real", "simulated", "fast")
        ])
        def test(_): pass
        """
    )
    result = pytester.runpytest_subprocess()
    result.assert_outcomes(passed=1, errors=2)
    result.stdout.fnmatch_lines(["*run pytest --fusetty-clock=simulated*", "*fast*"])
