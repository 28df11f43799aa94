"""The server's memory while things are made and removed, again and again. It should stay level.

The launches take over an hour, so this part runs only when it is named. FUSETTY_TEST_EXAMPLES sets
how many there are of each.
"""

import os
import subprocess

import fusetty
from fusetty.client.servers import server_pid
from fusetty.testing.recorder import Recorder
from tests.benchmark.peers import opened
from tests.host import resident_kib

TIMES = int(os.environ.get("FUSETTY_TEST_EXAMPLES", 10_000))


def ports(dev, **keys):
    port = dev.add_port(**keys)
    with opened(port.path) as (fd,):
        os.write(fd, b"x")
        port.status()
    dev.remove(port)


def adapters(dev):
    ports(dev, adapter="ftdi")


def cables(dev):
    one, other = dev.add_cable()
    with opened(one.path, other.path) as (sender, receiver):
        os.write(sender, b"x")
        os.read(receiver, 1)
    dev.remove(one, other)


def ptys(dev):
    with dev.open_pty() as pty, opened(pty.path) as (slave,):
        os.write(slave, b"x")
        os.read(pty.master, 1)


def traces(dev):
    port = dev.add_port()
    with Recorder([port]), port.trace(), opened(port.path) as (fd,):
        os.write(fd, b"x")
    dev.remove(port)


def far_ends(dev):
    port = dev.add_port()
    with fusetty.Responder(port, {b"?\n": b"!"}), opened(port.path) as (fd,):
        os.write(fd, b"?\n")
        os.read(fd, 1)
    dev.remove(port)


def launches(dev):
    dev.popen(["stty", "-F", dev["tty03"].path], stdout=subprocess.DEVNULL).wait()


def _row(work):
    with fusetty.mount(pacing=False) as dev:
        _measure(work.__name__, work, dev, server_pid(dev.path))


def _launchers_row():
    """A launcher that shows the adapters, as under pytest --fusetty-dev, lives as long."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        fusetty.mount(pacing=False) as dev,
        dev.popen(["sh", "-c", "echo $PPID; cat"], **pipes) as program,
    ):
        _measure("launcher's, for adapters", adapters, dev, int(program.stdout.readline()))


def _measure(name, work, dev, pid):
    sizes, quarter = [], TIMES // 4
    for _ in range(4):
        for _ in range(quarter):
            work(dev)
        sizes.append(resident_kib(pid) * 1024)
    growth = (sizes[-1] - sizes[0]) / (3 * quarter)
    print(f"{name:<26}", *(f"{size / 1e6:7.1f}" for size in sizes), f"{growth:9.0f}", flush=True)


def report(rounds):
    print(f"\nthe server's MB after each quarter of {TIMES}, and its growth in bytes for each one")
    for work in (ports, adapters, cables, ptys, traces, far_ends):
        _row(work)
    _launchers_row()
    _row(launches)
