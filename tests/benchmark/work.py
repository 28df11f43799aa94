"""Each kind of work takes two raw terminals, and returns the seconds that one unit took."""

import os
import select
import termios
from time import perf_counter

from tests.benchmark.peers import in_child

LINE = b"the quick brown fox jumps over the lazy dog, and then does it again".ljust(79) + b"\n"


def write_all(fd, data):
    view = memoryview(data)
    while view:
        view = view[os.write(fd, view) :]


def swallow(fd, total, size=65536):
    while total > 0:
        total -= len(os.read(fd, size))


def _stream(writer, reader, block, count, arriving=None):
    def send():
        for _ in range(count):
            write_all(writer, block)

    start = perf_counter()
    with in_child(send):
        swallow(reader, count * (arriving or len(block)))
        return (perf_counter() - start) / (count * len(block))


def bulk(size, total):
    return lambda one, other: _stream(one, other, os.urandom(size), total // size)


def round_trip(with_select, count=4000):
    def take(fd):
        if with_select:
            select.select([fd], [], [])
        return os.read(fd, 1)

    def work(one, other):
        def mirror():
            for _ in range(count + 1):
                os.write(other, take(other))

        with in_child(mirror):
            os.write(one, b"x")
            take(one)
            start = perf_counter()
            for _ in range(count):
                os.write(one, b"x")
                take(one)
            return (perf_counter() - start) / count

    return work


def _cook(slave, lflag):
    modes = termios.tcgetattr(slave)
    modes[1], modes[3] = termios.OPOST | termios.ONLCR, lflag
    termios.tcsetattr(slave, termios.TCSANOW, modes)


def cooked_output(master, slave):
    _cook(slave, 0)
    block = LINE * 51
    return _stream(slave, master, block, 1000, arriving=len(block) + 51)


def short_writes(with_select, count=20000):
    """A program prints one short line at a time, and is read as pexpect or a terminal would."""

    def work(master, slave):
        def print_lines():
            for number in range(count):
                os.write(slave, b"%06d\n" % number)

        _cook(slave, 0)
        start, left = perf_counter(), count * len(b"000000\r\n")
        with in_child(print_lines):
            while left:
                if with_select:
                    select.select([master], [], [])
                left -= len(os.read(master, 2000))
            return (perf_counter() - start) / count

    return work


def one_request(master, slave, count=20000):
    """The least that any call can cost: a select that does not wait."""
    start = perf_counter()
    for _ in range(count):
        select.select([], [slave], [], 0)
    return (perf_counter() - start) / count


def typed_lines(master, slave, count=2000):
    """A line is typed, its echo is read, and the program reads the line."""
    _cook(slave, termios.ICANON | termios.ECHO | termios.ECHOCTL)
    start = perf_counter()
    for _ in range(count):
        os.write(master, LINE)
        swallow(master, len(LINE) + 1)
        os.read(slave, 4096)
    return (perf_counter() - start) / count


def tcgets(master, slave, count=5000):
    start = perf_counter()
    for _ in range(count):
        os.isatty(slave)
    return (perf_counter() - start) / count
