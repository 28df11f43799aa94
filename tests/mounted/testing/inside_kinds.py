"""Field bugs that need a kind to be just so, each beside its careful twin. test_kinds.py judges."""

import contextlib
import itertools
import re
import threading
import time

import pytest
import serial

from fusetty import Delayed, Modbus, ModbusUnit, OneOf, Responder, Steps

READINGS = {b"R1\n": b"V1=1111\n", b"R2\n": b"V2=2222\n"}
both = pytest.mark.parametrize("careful", [True, False], ids=["careful", "spoiled"])


@pytest.fixture
def line(serial_port):
    with serial.Serial(serial_port.path, timeout=0.5) as line:
        yield line


def value(reply, channel):
    if not re.fullmatch(rb"V%d=\d{4}\n" % channel, reply):
        raise OSError(f"bad reply: {reply}")
    return int(reply[3:])


def read(line, channel):
    line.reset_input_buffer()
    line.write(b"R%d\n" % channel)
    return value(line.read_until(), channel)


@both
def test_a_fixed_time(serial_port, line, explore, careful):
    """Both take 0.2 s whatever comes, but the careful one has said that this is its timeout."""
    line.timeout = 0.2
    with Responder(serial_port, READINGS), explore(OSError, only="slow"):
        line.write(b"R1\n")
        reply = line.read(256) if careful else time.sleep(0.2) or line.read_all()
        assert value(reply, 1) == 1111


@pytest.mark.parametrize(("period", "looks"), [(0.005, 40), (0.1, 2)])
def test_a_sleep_in_a_loop(serial_port, line, explore, period, looks):
    """It is no fixed sleep, and nor is the rest that follows it."""

    def ask():
        line.write(b"R1\n")
        for _ in range(looks):
            time.sleep(period)
            if line.in_waiting >= 8:
                break
        reply = line.read_all()
        time.sleep(0.05)
        return value(reply, 1)

    with Responder(serial_port, READINGS), explore(OSError, only="slow"):
        assert ask() == 1111


@both
def test_a_deadline(serial_port, line, explore, careful):
    """The careful one also rests after a timeout, which is no patience."""

    def ask():
        line.write(b"R1\n")
        began, reply = time.monotonic(), b""
        while not reply.endswith(b"\n"):
            left = (0.5 if careful else line.timeout) - (time.monotonic() - began)
            if left <= 0:
                time.sleep(5 * careful)
                raise OSError("timed out")
            line.timeout = left
            reply += line.read(1)
        return value(reply, 1)

    with Responder(serial_port, READINGS), explore(OSError, only="slow"):
        assert ask() == 1111


def test_frames_that_end_by_silence(serial_port, line, explore):
    reply = bytes.fromhex("0103020007f986")

    def ask():
        line.reset_input_buffer()
        line.write(bytes.fromhex("010300000001840a"))
        frame = line.read(1)
        while not time.sleep(0.004) and line.in_waiting:
            frame += line.read_all()
        if frame != reply:
            raise OSError("bad CRC")

    device = Modbus(serial_port, ModbusUnit(1, holding_registers={0: [7]}))
    with device, explore(OSError, thorough=True, only="split slow adapter"):
        ask()


@both
def test_a_flush_that_races(serial_port, explore, careful):
    with (
        Responder(serial_port, READINGS),
        explore(only="midstream"),
        serial.Serial(serial_port.path, timeout=0.05) as line,
    ):
        while careful and line.read(64):
            pass
        assert read(line, 1) == 1111


def test_a_request_that_has_no_answer(serial_port, line, explore):
    volts = [b"0000"]
    replies = {re.compile(rb"SET (\d+)"): lambda m: volts.append(m[1])}
    replies[b"R1"] = lambda _: b"V1=%s\n" % volts[-1]
    with Responder(serial_port, replies, terminator=b"\n"), explore(OSError, only="garbled"):
        line.write(b"SET 1234\n")
        assert read(line, 1) == 1234


def test_data_that_looks_like_a_length(serial_port, line, explore):
    with Responder(serial_port, {b"?": b"\2\7"}), explore(OSError, only="length split"):
        line.write(b"?")
        assert line.read(2) == b"\2\7"


def test_a_device_that_takes_its_time(serial_port, line, explore):
    replies = READINGS | {b"R1\n": OneOf(b"V1=1111\n", Delayed(3, b"BUSY\n"))}
    with Responder(serial_port, replies, reboot=Steps(2, b"READY\n")):
        with explore(OSError, only="rare reboot"):
            assert read(line, 1) == 1111
        assert read(line, 2) == 2222


def test_a_device_that_counts(serial_port, line, explore):
    numbers = itertools.count(1111)
    device = Responder(serial_port, {b"R1\n": lambda _: b"V1=%d\n" % next(numbers)})
    with device, explore(OSError, only="lost"):
        try:
            assert read(line, 1) == 1111
        except OSError:
            assert read(line, 1) == 1111


@both
def test_a_request_in_pieces(serial_port, line, explore, careful):
    lock = threading.Lock() if careful else contextlib.nullcontext()

    def send(number):
        with lock:
            line.write(b"SET ")
            time.sleep(0.01)
            line.write(b"%d\n" % number)

    with Responder(serial_port, {re.compile(rb"SET \d"): None}, terminator=b"\n") as device:
        with explore(only="meanwhile", meanwhile=lambda: send(2)):
            send(1)
        assert device.unmatched == []


@both
def test_a_lock_that_is_let_go(serial_port, line, explore, careful):
    lock = threading.RLock()

    def ask(channel):
        with lock if careful else contextlib.nullcontext():
            with lock:
                line.reset_input_buffer()
                line.write(b"R%d\n" % channel)
            with lock:
                return value(line.read_until(), channel)

    with (
        Responder(serial_port, READINGS),
        explore(OSError, meanwhile=lambda: ask(2), only="meanwhile"),
    ):
        assert ask(1) == 1111


@both
def test_a_driver_that_closes_its_port_when_two_calls_collide(serial_port, line, explore, careful):
    lock, callers = threading.Lock() if careful else contextlib.nullcontext(), []

    def ask(channel):
        with lock:
            callers.append(channel)
            line.write(b"R%d\n" % channel)
            time.sleep(0.5)
            if callers != [channel]:
                line.close()
                raise OSError("a reply to another request has come")
            callers.clear()
            return value(line.read_until(), channel)

    with (
        Responder(serial_port, READINGS),
        explore(OSError, meanwhile=lambda: ask(2), only="meanwhile"),
    ):
        assert ask(1) == 1111


class Reconnects:
    """A thread keeps the port open, and greets the device after each open."""

    def __init__(self, path, careful):
        self.path, self.careful, self.line = path, careful, self.connect(path)
        self.is_lost, self.is_closing = threading.Event(), False
        self.keeper = threading.Thread(target=self.keep)
        self.keeper.start()

    def connect(self, path):
        with contextlib.ExitStack() as stack:
            read(line := stack.enter_context(serial.Serial(path, timeout=0.5)), 2)
            stack.pop_all()
        return line

    def keep(self):
        while self.is_lost.wait() and not self.is_closing:
            self.line.close()
            time.sleep(0.5)
            with contextlib.suppress(Exception):
                self.line = self.connect(self.path)
            if self.line.is_open or not self.careful:
                self.is_lost.clear()

    def read(self, channel):
        try:
            return read(self.line, channel)
        except Exception as error:
            self.is_lost.set()
            raise OSError(error) from error

    def close(self):
        self.is_closing = True
        while self.keeper.is_alive():
            self.is_lost.set()
            self.keeper.join(1)
        self.line.close()


@both
def test_a_reconnect_in_the_background(serial_port, explore, careful):
    with (
        Responder(serial_port, READINGS),
        contextlib.closing(Reconnects(serial_port.path, careful)) as sensor,
    ):
        with explore(OSError, only="unplug pairs", replug=True, recover_within=1):
            assert sensor.read(1) == 1111
        assert sensor.read(2) == 2222
