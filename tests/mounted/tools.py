"""Small helpers for tests through a real mount."""

import fcntl
import os
import select
import subprocess
import sys
import time

import pytest

from fusetty.client.tty_control import TtyControl
from fusetty.model import abi
from fusetty.model.settings import INT
from fusetty.model.stty.parse import parse
from tests.host import crowding, is_waiting_on_fuse

FUSETTY = [sys.executable, "-m", "fusetty"]
RAW = "raw -echo -iexten"
PATIENCE = 15 * crowding()


def until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value


def until_blocked(process):
    """Until it has stayed in a call to the server for longer than an answer takes."""

    def stays_blocked():
        return all(is_waiting_on_fuse(process.pid) and not time.sleep(0.01) for _ in range(8))

    until(stays_blocked)


def error_of(function, *arguments):
    with pytest.raises(OSError) as caught:
        function(*arguments)
    return caught.value.errno


def stty(fd, words):
    TtyControl(fd).configure(parse(words.split(), TtyControl(fd).settings()).settings)


def fionread(fd):
    return INT.unpack(fcntl.ioctl(fd, abi.FIONREAD, bytes(4)))[0]


def read_exactly(fd, size):
    got = bytearray()
    while len(got) < size:
        assert select.select([fd], [], [], PATIENCE)[0], f"only {bytes(got[-80:])} came"
        more = os.read(fd, size - len(got))
        assert more, "end of file"
        got += more
    return bytes(got)


def read_through(fd, marker):
    got = b""
    while not got.endswith(marker):
        assert select.select([fd], [], [], PATIENCE)[0], f"no {marker} in {got[-300:]}"
        more = os.read(fd, 1)
        assert more, f"end of file after {got[-300:]}"
        got += more
    return got


def recv_through(port, marker):
    got = b""
    while marker not in got:
        more = port.recv(timeout=PATIENCE)
        assert more, f"no {marker} in {got[-300:]}"
        got += more
    return got


def run(*command, **options):
    options = {"capture_output": True, "text": True, "timeout": 40} | options
    options["timeout"] *= crowding()
    return subprocess.run(
        command, **({} if "input" in options else {"stdin": subprocess.DEVNULL}) | options
    )


def output(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def build(source, tmp_path_factory, *options):
    program = tmp_path_factory.mktemp("built") / source.stem
    output("cc", "-w", *options, source, "-o", program, timeout=120)
    return program


def python(source, *arguments):
    prelude = "import errno, fcntl, os, select, signal, struct, sys, termios, time\n"
    return [sys.executable, "-S", "-c", prelude + source, *map(str, arguments)]


def is_one_line_error(done, *phrases):
    return (
        done.returncode and done.stderr.count("\n") == 1 and all(p in done.stderr for p in phrases)
    )
