"""The last close of a port waits for its output under `fusetty run`; FIONREAD sees an unplug."""

import errno
import os
import sys

import pytest
import serial

from tests.mounted.run.launching import RUN
from tests.mounted.sandboxes import WITH_A_LISTENER
from tests.mounted.tools import error_of, fionread, output, python, run, until

# 60 frames at 600 baud take a second. `dtr` and `queued` show what has happened to the port.
PRELUDE = """import json, subprocess, threading
port, controls = sys.argv[1], os.path.dirname(sys.argv[1]) + "/ctl/" + os.path.basename(sys.argv[1])
def dtr(): return open(controls + "/dtr").read().strip()
def queued(): return json.load(open(controls + "/status"))["queues"]["output"] > 0
fd = os.open(port, os.O_RDWR | os.O_NOCTTY)
"""
HELD = "600 raw -echo crtscts hupcl"


def launched(dev, port, source, host=()):
    return output(*host, *RUN, "--mount", dev.path, "--", *python(PRELUDE + source, port.path))


@pytest.mark.parametrize(
    "close",
    [
        pytest.param("os.close(fd)", marks=pytest.mark.guest),
        "os.dup2(1, fd)",
        "os.closerange(fd, fd + 5)",
        "(t := threading.Thread(target=os.close, args=(fd,))).start(); t.join()",
        "child = os.fork() or time.sleep(0.2) or os._exit(0); os.close(fd); os.wait()",
    ],
)
def test_the_last_close_waits_for_the_drain(dev, close):
    port = dev.add_port(settings="600 raw -echo hupcl")
    source = f'os.write(fd, b"x" * 60); {close}; print(queued(), dtr())'
    assert launched(dev, port, source) == "False 0\n"
    assert port.recv(timeout=0) == b"x" * 60


@pytest.mark.parametrize("host", [[], WITH_A_LISTENER], ids=["listener", "tracer"])
@pytest.mark.parametrize("script", ['printf %060d 0 > "$1"', 'env printf %060d 0 >> "$1"'])
def test_a_shell_goes_on_when_its_output_has_left(dev, host, script):
    port = dev.add_port(settings="600 raw -echo hupcl")
    script += f"; cat {dev.path}/ctl/{port.name}/dtr"
    assert output(*host, *RUN, "--mount", dev.path, "--", "sh", "-c", script, "-", port) == "0\n"


@pytest.mark.parametrize(
    "close",
    [
        "os.close(os.dup(fd))",
        "os.close(os.open(port, os.O_RDWR | os.O_NOCTTY))",
        "os.fork() or os._exit(0); os.wait()",
        "subprocess.run('true')",
    ],
)
def test_a_close_that_is_not_the_last_returns_at_once(dev, close):
    port = dev.add_port(settings=HELD)
    port.cts = False
    source = f'os.write(fd, b"x"); {close}; print(queued()); termios.tcflush(fd, termios.TCOFLUSH)'
    assert launched(dev, port, source) == "True\n"


def test_so_does_one_while_a_program_outside_has_the_port(dev, tty):
    port = dev.add_port(settings=HELD)
    port.cts = False
    fd = tty(port)
    assert launched(dev, port, 'os.write(fd, b"x"); os.close(fd); print(queued())') == "True\n"
    assert (
        run(*RUN, "--mount", dev.path, "--", "echo", stdout=fd, capture_output=False).returncode
        == 0
    )


def test_a_stopped_line_holds_the_close_for_closing_wait_and_loses_the_output(dev):
    port = dev.add_port(settings=HELD, adapter="16550")
    port.cts = False
    source = """subprocess.run(["setserial", port, "closing_wait", "150"], check=True)
signal.signal(signal.SIGALRM, signal.SIG_IGN); signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)
os.write(fd, b"x" * 60); time.sleep(1.5); began = time.monotonic(); os.close(fd)
print(time.monotonic() - began >= 1.5, queued(), dtr())"""
    assert launched(dev, port, source) == "True False 0\n"
    port.cts = True
    assert port.recv(timeout=0.1) == b""


def test_the_simulated_clock_jumps_through_the_drain_and_closing_wait():
    source = """import serial
for held in (False, True):
    line = serial.Serial(os.environ["FUSETTY_DIR"] + "/tty03", 1200, rtscts=held)
    with open(os.environ["FUSETTY_DIR"] + "/ctl/tty03/cts", "w") as cts: cts.write("0")
    os.write(line.fd, b"x" * 360); began = time.monotonic(); line.close()
    print(round(time.monotonic() - began))"""
    command = [sys.executable, "-c", f"import os, time\n{source}"]
    assert output(*RUN, "--clock", "simulated", "--", *command).split() == ["3", "30"]


def test_a_signal_ends_the_wait_and_the_close_succeeds(dev):
    port = dev.add_port(settings=HELD)
    port.cts = False
    source = """signal.signal(signal.SIGALRM, lambda *_: print("caught"))
os.write(fd, b"x" * 60); signal.setitimer(signal.ITIMER_REAL, 1); os.close(fd)
print(queued(), dtr())"""
    assert launched(dev, port, source) == "caught\nFalse 0\n"


@pytest.mark.parametrize("adapter", ["ideal", "ftdi", "cdc-acm"])
def test_in_waiting_fails_after_an_unplug_even_if_the_port_is_back(dev, adapter):
    port = dev.add_port(adapter=adapter)
    source = """def in_waiting(fd):
    try: return struct.unpack("i", fcntl.ioctl(fd, termios.FIONREAD, bytes(4)))[0]
    except OSError as error: return errno.errorcode[error.errno]
def event(name):
    with open(controls + "/event", "w") as file: file.write(name)
print(in_waiting(fd)); event("unplug"); print(in_waiting(fd)); event("plug")
print(in_waiting(os.open(port, os.O_RDWR | os.O_NOCTTY)), in_waiting(fd))"""
    assert launched(dev, port, source).split() == ["0", "EIO", "0", "EIO"]


def test_on_a_bare_mount_the_count_leads_pyserial_to_the_read_that_fails(dev):
    port = dev.add_port(adapter="ftdi")
    with serial.Serial(port.path) as line:
        port.unplug()
        with pytest.raises(serial.SerialException):
            line.read(line.in_waiting)


def test_that_count_is_not_shown_to_a_descriptor_that_lives(dev, tty):
    port = dev.add_port()
    dead = tty(port)
    port.hangup()
    assert (fionread(dead), error_of(os.write, dead, b"x")) == (1, errno.EIO)
    live = os.open(port, os.O_RDWR | os.O_NOCTTY)
    assert fionread(live) == 0
    os.close(live)
    until(lambda: fionread(dead) == 1)
