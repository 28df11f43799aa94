"""Programs that judge a node by stat, or drop root, on a bare mount."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

import fusetty
from tests.mounted.tools import FUSETTY, output, recv_through, run, until


@pytest.fixture(scope="module")
def public():
    """A mount that lets in the users whom root's programs become."""
    with tempfile.TemporaryDirectory() as parent:
        os.chmod(parent, 0o755)
        (place := Path(parent, "dev")).mkdir()
        output(*FUSETTY, "mount", place, "--daemon", *["--allow-other"] * (os.geteuid() == 0))
        yield place
        run(*FUSETTY, "umount", place)


@pytest.mark.heavy
def test_screen(shared, spawn, tmp_path):
    port, environment = shared.add_port(), {**os.environ, "SCREENDIR": str(tmp_path)}
    screen = spawn("screen", "-DmS", "test", port.path, "19200", env=environment)
    until(lambda: port.status()["settings"]["speed"] == 19200)
    output("screen", "-S", "test", "-X", "stuff", "typed", env=environment)
    assert recv_through(port, b"typed") == b"typed"
    output("screen", "-S", "test", "-X", "quit", env=environment)
    screen.wait()


@pytest.mark.heavy
def test_gpsd_writes_its_probes(public, spawn):
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    gpsd = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin")
    spawn(gpsd, "-N", "-n", "-S", str(number), public / "tty03", stderr=subprocess.DEVNULL)
    assert recv_through(fusetty.Port(public / "tty03"), b"$PASHQ")


@pytest.mark.heavy
def test_cu(public, spawn, tty):
    (public / "tty00").chmod(0o666)
    other = tty(public / "tty01", "raw -echo")
    cu = spawn("cu", "-l", public / "tty00", stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
    cu.stdin.write(b"x")
    cu.stdin.flush()
    assert os.read(other, 1) == b"x"
    cu.stdin.close()  # it removes its lock file as it leaves
    cu.wait()
