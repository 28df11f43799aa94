"""A wait ends whatever a test has done to `time`, and is refused if nothing could end it."""

import os
import time

import freezegun
import pytest

import fusetty
from fusetty.host.monotonic import monotonic
from tests.mounted.tools import RAW, read_exactly


def test_our_clock_is_the_monotonic_one():
    assert time.monotonic() <= monotonic() + 1e-6 <= time.monotonic() + 2e-6


def test_waits_end_while_time_is_frozen(serial_port, tty):
    fd = tty(serial_port, RAW)
    with freezegun.freeze_time("2020-01-01"):
        assert serial_port.recv(timeout=0.2) == b""
        with pytest.raises(fusetty.Error, match="did not have dcd=False"):
            serial_port.wait_for(dcd=False, timeout=0.05)
        with fusetty.Responder(serial_port) as device:
            device.call_later(0.05, lambda: device.send(b"late"))
            assert read_exactly(fd, 4) == b"late"


@pytest.mark.parametrize("timeout", [0, 5, None])
def test_recv_is_refused_while_a_far_end_takes_the_bytes(serial_port, tty, timeout):
    with fusetty.Responder(serial_port):
        os.write(tty(serial_port, RAW), b"hello")
        with pytest.raises(fusetty.Error, match="goes to the far end"):
            serial_port.recv(timeout=timeout)


def test_what_was_sent_before_the_far_end_began_can_be_received(serial_port, tty):
    os.write(tty(serial_port, RAW), b"ab")
    serial_port.expect(b"a")
    while serial_port.status()["counters"]["tx"] < 2:
        pass
    with fusetty.Responder(serial_port):
        assert serial_port.recv() == b"b"
