"""The first things that people try, on a host as strict as Ubuntu 24.04.

Such a host has Yama, and lets a plain user make no namespace. The guest is one: there we are not
root. Elsewhere root can only forbid namespaces, with a filter.
"""

import os
import sys
from pathlib import Path

import pytest

from tests.guest.machine import in_guest
from tests.mounted.sandboxes import forbidding
from tests.mounted.tools import FUSETTY, output, python, run

pytestmark = [pytest.mark.heavy, pytest.mark.timeout(600)]

EXAMPLE = Path(__file__).parents[2] / "docs/example"

_EXCHANGE = """
import tty
one, other = (os.open(f"{os.environ['FUSETTY_DIR']}/tty0{n}", os.O_RDWR) for n in (0, 1))
for fd in (one, other):
    tty.setraw(fd)
began, got = time.monotonic(), b""
os.write(one, bytes(96))
while select.select([other], [], [], 3600)[0]:
    got += os.read(other, 100)
print(len(got), round(time.monotonic() - began, 1))
"""

_WAITS_FOR_EVER = "stty raw -echo < $0; exec 3<> $0; echo ask >&3; read answer <&3"


@pytest.fixture
def strict():
    """A prefix for commands."""
    if not in_guest():
        yield [] if os.geteuid() else forbidding("unshare")
        return
    output("/guest/sysctl", "kernel.unprivileged_userns_clone=0")
    assert run("unshare", "--user", "true").returncode or not os.geteuid()
    yield []
    output("/guest/sysctl", "kernel.unprivileged_userns_clone=1")


@pytest.mark.guest
def test_the_clock_paces_a_cable_and_skips_an_hour(strict):
    command = [*strict, *FUSETTY, "run", "--clock=simulated", "--", *python(_EXCHANGE)]
    assert output(*command, timeout=500).split() == ["96", "3600.1"]


@pytest.mark.guest
def test_the_readmes_example_finds_its_bug(strict, monkeypatch, tmp_path):
    # A case takes seconds in the guest, so one of each kind has to do.
    source = (EXAMPLE / "test_sensor.py").read_text().replace("thorough=True", "budget=12")
    (tmp_path / "test_sensor.py").write_text(source)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # the guest is slow to import them
    options = ["-pfusetty.pytest_plugin", "-pno:cacheprovider", "--fusetty-clock=simulated"]
    done = run(*strict, sys.executable, "-m", "pytest", *options, cwd=tmp_path, timeout=500)
    assert done.returncode == 1 and "No recovery at test_sensor.py" in done.stdout, (
        done.stdout + done.stderr
    )


def test_exploring_a_command_finds_a_hang(strict, tmp_path):
    (tmp_path / "device.script").write_text("w 0 ask^J\nr 5 answer^J\n")
    explore = [*FUSETTY, "explore", "--replay=device.script", "--only=lost"]
    command = [*strict, *explore, "--", "sh", "-c", _WAITS_FOR_EVER, "{port}"]
    done = run(*command, cwd=tmp_path, timeout=500)
    assert done.returncode == 1 and "hang" in done.stdout.lower(), done.stdout + done.stderr
