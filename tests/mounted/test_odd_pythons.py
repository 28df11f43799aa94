"""Pythons that were built against old kernel headers, and servers that cannot start."""

import sys

import pytest

import fusetty
from tests.mounted.tools import FUSETTY, is_one_line_error, output, run

# What needs headers or a C library newer than Linux 3.16 and glibc 2.17.
OLD_BUILD = """
import os, signal
del signal.pidfd_send_signal
for name in "pidfd_open P_PIDFD memfd_create getrandom copy_file_range unshare setns".split():
    vars(os).pop(name, None)
"""
USES_PIDFDS = """
import fusetty, os, serial, subprocess, sys
assert not hasattr(os, "pidfd_open")
with fusetty.mount() as dev:
    with serial.Serial(dev["tty03"].path, timeout=15) as line:
        with fusetty.Attach(dev["tty03"], command=["cat"]):
            line.write(b"a")
            print(line.read(1).decode())
    run = [sys.executable, "-m", "fusetty", "run", f"--mount={dev.path}", "--tty=tty03", "--"]
    leader = subprocess.Popen([*run, "sh", "-c", "stty -a; echo ready; exec sleep 60"])
    dev["tty03"].expect(b"ready", timeout=300)
    leader.terminate()
    print(leader.wait())
    subprocess.run([sys.executable, "-m", "fusetty", "umount", dev.path], check=True)
"""


@pytest.fixture
def customize(tmp_path, monkeypatch):
    """Takes source that every Python started from here on runs first."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return (tmp_path / "sitecustomize.py").write_text


def test_all_works_without_the_pidfd_functions(customize):
    customize(OLD_BUILD)
    assert output(sys.executable, "-c", USES_PIDFDS).split() == ["a", "-15"]


def test_a_failure_in_one_of_the_servers_tasks_is_named(customize, place):
    customize("import gc\ndef freeze(): raise OSError(12, 'the true cause')\ngc.freeze = freeze")
    with pytest.raises(fusetty.Error, match="the true cause"):
        fusetty.mount()
    assert is_one_line_error(run(*FUSETTY, "mount", place), "the true cause")
    assert is_one_line_error(run(*FUSETTY, "run", "--", "true"), "the true cause")
