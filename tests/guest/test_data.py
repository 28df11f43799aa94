"""Data through our adapters and through Linux's drivers: throttling, flushes and closes.

QEMU's wires take no time, and its chips wait instead of overrunning. So these compare what the
drivers take and keep, and not what a chip would lose.
"""

import contextlib
import os
import select

import pytest

from fusetty.model import abi
from fusetty.model.settings import INT
from tests.guest.sequences import attempt
from tests.guest.test_drivers import Ours, Real
from tests.rig import RAW

RELEASE = tuple(int(part) for part in os.uname().release.split(".")[:2])
STREAM = bytes(range(32, 132)) * 120


def on_both(adapter, scene):
    """The scene's results with the real driver, and with ours."""

    def watch(side):
        with contextlib.closing(side.open_far()) as far:
            with contextlib.closing(side.open()) as port:
                port.stty(f"{RAW} 115200")
                take_all(port, side), take_all(far, side)
            return scene(side, far)

    return watch(Real(adapter)), watch(Ours(adapter))


def take_all(file, side):
    data = b""
    while True:
        side.wait()
        more = attempt(file.read)
        if not (more and isinstance(more, bytes)):
            return data
        data += more


def send_all(file, side, data):
    while data:
        sent = attempt(file.write, data[:1024])
        data = data[sent:] if isinstance(sent, int) else data
        side.wait()


def count(port, name):
    counts = abi.ICOUNT.unpack(port.ioctl(abi.TIOCGICOUNT))
    return counts[abi.ICOUNT_NAMES.index(name)]


def queued(port):
    return INT.unpack(port.ioctl(abi.TIOCOUTQ))[0]


def write_until_refused(port, side, size):
    total = 0
    for _ in range(3):  # The device takes its share a moment later.
        while isinstance(sent := attempt(port.write, bytes(size)), int):
            total += sent
        side.wait()
    return total


@pytest.mark.parametrize(("adapter", "tolerance"), [("16550", 0), ("ftdi", 0.15)])
def test_the_driver_takes_as_much_that_is_not_read(adapter, tolerance):
    """The reads that are under way when ftdi_sio throttles take more or less, as packets fall."""

    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            before = count(port, "rx")
            send_all(far, side, STREAM[:7000])
            taken = count(port, "rx") - before
            return taken, take_all(port, side)[:4096]

    real, ours = on_both(adapter, scene)
    assert ours == (pytest.approx(real[0], rel=tolerance), real[1])


@pytest.mark.parametrize(
    ("adapter", "size_past_the_driver"), [("16550", 7000), ("ftdi", 7000), ("cdc-acm", 24_000)]
)
def test_an_input_flush_spares_what_the_driver_has_not_taken(adapter, size_past_the_driver):
    def scene(side, far):
        results = []
        with contextlib.closing(side.open()) as port:
            for size in (3000, size_past_the_driver):
                send_all(far, side, bytes(size))
                port.ioctl(abi.TCFLSH, abi.TCIFLUSH)
                results.append(bool(take_all(port, side)))
        return results

    real, ours = on_both(adapter, scene)
    assert ours == real


def test_a_cdc_device_waits_for_a_reader_and_loses_nothing():
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            send_all(far, side, STREAM * 2)
            return take_all(port, side)

    assert on_both("cdc-acm", scene) == (STREAM * 2,) * 2


@pytest.mark.parametrize("adapter", ["16550", "ftdi", "cdc-acm"])
def test_a_close_sends_what_was_written_and_loses_what_was_not_read(adapter):
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            send_all(far, side, b"unread")
            port.write(STREAM[:2000])
        sent = take_all(far, side)
        with contextlib.closing(side.open()) as port:
            return sent, take_all(port, side)

    real, ours = on_both(adapter, scene)
    assert ours == real


@pytest.mark.parametrize("adapter", ["16550", "ftdi", "cdc-acm"])
def test_a_close_after_tcflow_has_stopped_output(adapter):
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            port.ioctl(abi.TCXONC, abi.TCOOFF)
            port.write(b"stopped")
            side.wait()
        with contextlib.closing(side.open()) as port:
            port.write(b"next")
        return take_all(far, side)

    real, ours = on_both(adapter, scene)
    assert ours == real


@pytest.mark.parametrize(
    ("adapter", "words"), [("16550", "ixon"), ("ftdi", "ixon crtscts"), ("cdc-acm", "ixon")]
)
def test_whether_the_driver_stops_for_stop(adapter, words):
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            port.stty(words)
            send_all(far, side, b"\x13")
            port.write(b"data")
            early = take_all(far, side)
            send_all(far, side, b"\x11")
            seen = early, take_all(far, side), take_all(port, side)
            port.stty("-ixon -crtscts")
        return seen

    real, ours = on_both(adapter, scene)
    assert ours == real


@pytest.mark.parametrize("adapter", ["16550", "ftdi", "cdc-acm"])
def test_whether_a_full_terminal_makes_the_driver_send_stop(adapter):
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            port.stty("ixoff")
            send_all(far, side, STREAM[:4090])
            while_full = take_all(far, side)
            take_all(port, side)
            port.stty("-ixoff")
            return while_full, take_all(far, side)

    real, ours = on_both(adapter, scene)
    assert ours == real


def test_what_is_sent_to_a_closed_port_by_a_device_that_buffers_as_linuxs_gadget_does():
    def watch(side):
        with contextlib.closing(side.open_far()) as far:
            with contextlib.closing(side.open()) as port:
                port.stty(RAW)
            send_all(far, side, b"banner")
            with contextlib.closing(side.open()) as port:
                return take_all(port, side)

    ours = Ours("cdc-acm", 'firmware = ["buffers-while-closed"]')
    assert watch(ours) == watch(Real("cdc-acm")) == b"banner"


def test_a_stalled_cdc_device_blocks_a_writer_until_a_flush():
    def scene(side, far):
        with contextlib.closing(side.open()) as port:
            with side.stalled():
                taken = write_until_refused(port, side, 1024)
                seen = port.poll() & select.POLLOUT, queued(port) > 0
                port.ioctl(abi.TCFLSH, abi.TCOFLUSH)
                side.wait()
                after_flush = port.poll() & select.POLLOUT, queued(port)
            withdrawn = taken - len(take_all(far, side))
        return taken, withdrawn, seen, after_flush

    real, ours = on_both("cdc-acm", scene)
    # The gadget is a high-speed device, and so holds more than ours.
    assert 16 * 1024 < ours[0] <= real[0] <= 32 * 1024 and ours[2] == real[2]
    if RELEASE >= (6, 12):  # Linux 6.1 withdraws nothing.
        assert ours[3] == real[3] and min(ours[1], real[1]) >= 15 * 1024
