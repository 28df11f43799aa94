"""The host's USB serial ports are hidden, all else stays, and nothing leaks."""

import contextlib
import multiprocessing
import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from subprocess import PIPE

import pytest

import fusetty
from tests.mounted.run.discovery import pretend_host
from tests.mounted.sandboxes import forbidding
from tests.mounted.tools import FUSETTY, is_one_line_error, output, python, run, until

RUN = [*FUSETTY, "run"]
needs_root = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")

EVALUATE = """
import os, sys
from tests.mounted.run.discovery.finders import *
for line in sys.stdin:
    print(repr(eval(line)), flush=True)
"""
SURVEY = """
for top in ("/dev", "/run", "/sys/bus", "/sys/class/tty", "/sys/dev/char", "/sys/devices/platform"):
    for entry in os.scandir(top):
        found = os.lstat(entry)
        what = os.readlink(entry) if entry.is_symlink() else (found.st_mode, found.st_rdev)
        print(entry.path, entry.is_file(follow_symlinks=False), what)
"""


def program_under(dev):
    return evaluating(dev.popen, [sys.executable, "-c", EVALUATE])


@contextlib.contextmanager
def evaluating(popen, command):
    """A function that has a Python under the launcher evaluate an expression."""
    pipes = {"stdin": PIPE, "stdout": PIPE, "bufsize": 1, "text": True}
    with popen(command, cwd=Path(__file__).parents[4], **pipes) as it:
        yield lambda source: print(source, file=it.stdin) or eval(it.stdout.readline())


def in_own_process(function):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(function).result()


def state_of_host():
    places = ("/dev", "/dev/serial/by-id", "/run/udev/data", "/sys/class/tty")
    # Not all mounts: those of other tests vanish from here when their directories are removed.
    mounted = re.findall(r"^\S+ /(?:dev|sys|run)\b.*", Path("/proc/self/mounts").read_text(), re.M)
    return [sorted(os.listdir(place)) for place in places], mounted


def hiding():
    udev = pretend_host.become()
    with fusetty.mount() as dev:
        before = state_of_host()
        with program_under(dev) as inside:
            assert set(inside("os.listdir('/dev')")) == {
                *("null", "urandom", "fuse", "ttyS4", "fd", "pts", "char")
            }
            assert inside("sorted(os.listdir('/sys/class/tty'))") == ["tty", "ttyS4"]
            assert inside("os.listdir('/dev/char')") == []
            assert inside("os.listdir('/run/udev/data')") == ["c5:0"]
            assert inside("open('/run/udev/data/c5:0').read()") == "I:1\nE:OF=the host\n"
            inside("bool(listeners := [monitor('udev'), monitor('kernel')])")
            board, uart = dev.add_port(adapter="cdc-acm"), dev.add_port(adapter="16550")
            assert inside("os.stat('/dev/ttyACM0').st_rdev") == os.makedev(166, 0)
            assert inside("os.stat('/dev/ttyS4').st_rdev") == os.makedev(4, 68)
            assert state_of_host() == before
            board.unplug(), uart.unplug()
            assert not {"ttyACM0", "ttyS4", "arduino"} & set(inside("os.listdir('/dev')"))
            assert min(inside("[len(heard(each)) for each in listeners]")) >= 12
        assert state_of_host() == before
        assert dev.popen(["test", "-e", "renamed"], cwd="/dev").wait() == 1
    with pytest.raises(BlockingIOError):
        while True:  # the kernel may be telling everyone of its own devices
            assert b"fusetty" not in udev.recv(1 << 16)


@needs_root
def test_the_board_on_the_desk_is_out_of_reach_and_the_host_learns_nothing():
    in_own_process(hiding)


def following():
    udev = pretend_host.become()
    with fusetty.mount() as dev, program_under(dev) as inside:
        inside("bool(listener := monitor('udev', 'desk'))")
        for name, number in (("ttyUSB0", (188, 501)), ("zero", (1, 5))):
            pretend_host.add_node(name, number)
            pretend_host.announce(udev, name)
        assert inside("listener.poll(15).sys_name") == "zero"
        assert inside("open('/dev/zero', 'rb').read(1), os.path.lexists('/dev/ttyUSB0')") == (
            b"\0",
            False,
        )
        os.unlink("/dev/zero")
        Path("/run/udev/data/b7:0").write_text("I:2\n")
        until(lambda: inside("os.path.lexists('/dev/zero')") is False)
        until(lambda: inside("os.path.exists('/run/udev/data/b7:0')"))


@needs_root
def test_the_hosts_other_devices_come_and_go_and_are_heard_of():
    in_own_process(following)


def hiding_every_kind():
    udev = pretend_host.become()
    pretend_host.add_built_in_ports()
    before = state_of_host()
    script = [*RUN, "--hide-ports", "--adapter", "ftdi", "--", sys.executable, "-c", EVALUATE]
    with evaluating(subprocess.Popen, script) as inside:
        ours = {f"ttyUSB{number}" for number in range(4)}
        others = {"null", "urandom", "fuse", "fd", "pts", "char", "serial", "tts", "tty1", "ttyp0"}
        assert set(inside("os.listdir('/dev')")) == ours | others
        assert inside("os.listdir('/dev/tts')") == ["notes"]
        assert set(inside("os.listdir('/sys/class/tty')")) == ours | {"tty"}
        assert "c207:16" not in inside("os.listdir('/run/udev/data')")
        assert set(inside("[port.name for port in list_ports.comports()]")) == ours
        inside("bool(listener := monitor('udev', 'desk'))")
        assert state_of_host() == before
        for name, number in (("rfcomm0", (511, 9)), ("zero", (1, 5))):
            pretend_host.add_node(name, number)
            pretend_host.announce(udev, name)
        assert inside("listener.poll(15).sys_name") == "zero"
        assert set(inside("os.listdir('/dev')")) == ours | others | {"zero"}


@needs_root
def test_hide_ports_leaves_no_serial_port_of_any_kind():
    in_own_process(hiding_every_kind)


def not_hiding():
    pretend_host.become()
    shown = output(*RUN, "--alias", "ttyUSB7=tty00", "--", "ls", "/dev", "/dev/serial/by-id")
    assert {"ttyACM0", "ttyUSB7", "arduino", "usb-desk"} <= set(shown.split())


@needs_root
def test_with_no_adapter_to_show_nothing_is_hidden():
    in_own_process(not_hiding)


def test_all_else_stays_as_it_is():
    def ordinary(lines):
        ours = ("ttyUSB", "ttyACM", "188:", "166:", "189:", "/dev/serial ", "/dev/.host ")
        made = ("/dev/char ", "/run/udev ", "/sys/bus/", "/sys/devices/platform/fusetty ")
        return {line for line in lines.splitlines() if not any(map(line.__contains__, ours + made))}

    inside = output(*RUN, "--adapter", "ftdi", "--", *python(SURVEY))
    outside = output(*python(SURVEY))
    assert ordinary(inside) == ordinary(outside) and "/dev/null False" in inside


def test_the_network_stays():
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = f"import socket; socket.create_connection({server.getsockname()}).send(b'hi')"
        output(*RUN, "--adapter", "ftdi", "--", *python(source))
        with server.accept()[0] as connection:
            assert connection.recv(2) == b"hi"


@pytest.mark.heavy
def test_a_host_that_forbids_namespaces_is_named_where_they_are_needed(dev):
    for options in (["--adapter", "ftdi"], ["--dev"], ["--ptys"]):
        done = run(*forbidding("unshare"), *RUN, *options, "--", "true")
        assert is_one_line_error(done, "forbids mount namespaces", "filter forbids unshare")
    assert output(*forbidding("unshare"), *RUN, "--mount", dev.path, "--", "echo") == "\n"


@needs_root
def test_the_setting_that_forbids_them_is_named(dev):
    script = 'echo 0 > /proc/sys/user/max_net_namespaces && exec "$@"'  # of this namespace alone
    done = run("unshare", "-r", "sh", "-c", script, "-", *RUN, "--dev", "--no-mount", "--", "true")
    assert is_one_line_error(done, "forbids network namespaces", "user.max_net_namespaces=")
