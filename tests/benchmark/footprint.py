"""Start-up, memory and idle cost, and how time and memory grow with ten times the work."""

import compileall
import os
import resource
import statistics
import termios
import time
from time import perf_counter

import fusetty
from fusetty.client.servers import server_pid
from fusetty.testing.recorder import Recorder
from tests.benchmark.peers import FLAGS, opened
from tests.benchmark.work import write_all
from tests.host import cpu_seconds, resident_kib


def _ports(dev, count):
    for port in [dev.add_port(settings="raw -echo", pacing=False) for _ in range(count)]:
        fd = os.open(port, FLAGS)
        os.write(fd, b"x")
        os.close(fd)
    return []


def _descriptors(dev, count):
    fds = [os.open(dev.path / "tty03", FLAGS) for _ in range(count)]
    for fd in fds:
        os.write(fd, b"x")
    return fds


def _ptys(dev, count):
    masters = [dev.open_pty() for _ in range(count)]
    slaves = [os.open(pty.path, FLAGS) for pty in masters]
    for fd in slaves:
        os.write(fd, b"x")
    return slaves + [pty.master for pty in masters]


def _line(dev, length):
    """Lines are typed and then wiped, which makes the editor walk all of each."""
    with dev.open_pty() as pty, opened(pty.path) as (slave,):
        modes = termios.tcgetattr(slave)
        modes[3] = termios.ICANON | termios.ECHO | termios.ECHOE | termios.ECHOK | termios.ECHOKE
        termios.tcsetattr(slave, termios.TCSANOW, modes)
        for _ in range(50):
            write_all(pty.master, b"a" * length + b"\x15\n")
            while not os.read(pty.master, 65536).endswith(b"\n"):
                pass
            os.read(slave, 1)
    return []


def _cost(work, amount):
    with fusetty.mount(pacing=False) as dev:
        pid = server_pid(dev.path)
        before, start = resident_kib(pid), perf_counter()
        fds = work(dev, amount)
        cost = perf_counter() - start, resident_kib(pid) - before
        for fd in fds:
            os.close(fd)
    return cost


def _fixture(dev):
    start = perf_counter()
    ports = dev.add_cable()
    with Recorder(ports):
        pass
    dev.remove(*ports)
    return perf_counter() - start


def report(rounds):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    compileall.compile_dir(fusetty.__path__[0], quiet=1)  # as pip does when it installs
    starts = []
    for _ in range(rounds):
        start = perf_counter()
        with fusetty.mount():
            starts.append(perf_counter() - start)
    print(f"\nready after {statistics.median(starts):.2f} s")
    with fusetty.mount() as dev, opened(dev["tty00"], dev["tty01"]):
        pid = server_pid(dev.path)
        print(f"resident {resident_kib(pid) * 1024 / 1e6:.0f} MB")
        time.sleep(0.2)
        before = cpu_seconds(pid)
        time.sleep(3)
        print(f"CPU in 3 idle seconds: {(cpu_seconds(pid) - before) * 1000:.3f} ms")
        fixture = statistics.median(_fixture(dev) for _ in range(50))
        print(f"serial_pair fixture: {fixture * 1000:.1f} ms")
    print("\nten times the work: time, and growth of the server")
    for name, work, amount in (
        ("ports", _ports, 100),
        ("descriptors", _descriptors, 1000),
        ("ptys", _ptys, 400),
        ("line length", _line, 400),
    ):
        costs = [(*_cost(work, amount), *_cost(work, 10 * amount)) for _ in range(3)]
        short, small, long, large = map(statistics.median, zip(*costs, strict=True))
        print(
            f"{name:<12}{amount:>5}: {short:6.3f} s {small:>6} KiB   {10 * amount:>5}: "
            f"{long:6.3f} s {large:>6} KiB   time x{long / short:.1f}"
        )
