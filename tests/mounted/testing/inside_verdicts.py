"""Tests whose verdicts are easy to get wrong. test_verdicts.py runs them, and judges."""

import asyncio
import contextlib
import threading
import time
import unittest

import pytest
import serial
import serial_asyncio_fast
import trio
from freezegun import freeze_time
from hypothesis import given, strategies
from sensors import REPLIES, Asynchronous, Careful, Reconnecting, SensorError, frame, parse

import fusetty


@pytest.fixture
def device(serial_port):
    with fusetty.Responder(serial_port, REPLIES):
        yield serial_port.path


def check(explore, driver, **options):
    with driver:
        with explore(**{"may_raise": SensorError} | options):
            assert driver.read(1) == 1111
        assert driver.read(2) == 2222


async def check_async(explore, path, driver=Asynchronous, **options):
    with driver(path) as sensor:
        async with explore(SensorError, **options):
            assert await sensor.read(1) == 1111
        assert await sensor.read(2) == 2222


class Trusting(Careful):
    def discard(self):
        pass


class TrustingAndRetrying(Trusting):
    def read(self, channel):
        with contextlib.suppress(SensorError):
            return super().read(channel)
        return super().read(channel)


def test_one_reading_behind(serial_port, explore):
    now = [1111]
    device = fusetty.Responder(serial_port, {b"R1\n": lambda _: frame(1, now[0])})
    with device, TrustingAndRetrying(serial_port.path) as sensor:
        with explore(SensorError, only="late"):
            assert sensor.read(1) == 1111
        now[0] = 1112
        assert sensor.read(1) == 1112


def test_a_retry_leaves_a_list_in_step(serial_port, explore):
    class Retrying(TrustingAndRetrying):
        discard = Careful.discard

    device = fusetty.Responder(serial_port, {b"R1\n": [frame(1, 1111), frame(1, 1112)]})
    with device, Retrying(serial_port.path) as sensor:
        with explore(SensorError, only="lost late", must_judge=True):
            assert sensor.read(1) == 1111
        assert sensor.read(1) == 1112


class Numbers(asyncio.Protocol):
    def __init__(self):
        self.buffer, self.numbers = b"", asyncio.Queue()

    def data_received(self, data):
        *lines, self.buffer = (self.buffer + data).split(b"\n")
        for line in lines:
            self.numbers.put_nowait(int(line))


@pytest.mark.parametrize("may_raise", [(), (ValueError,)], ids=["unexpected", "permitted"])
def test_data_received(serial_port, explore, may_raise):
    async def main():
        loop, connect = asyncio.get_running_loop(), serial_asyncio_fast.create_serial_connection
        transport, protocol = await connect(loop, Numbers, serial_port.path, 115200)
        with contextlib.closing(transport):
            async with explore((TimeoutError, *may_raise), only="noise"):
                transport.write(b"R\n")
                assert await asyncio.wait_for(protocol.numbers.get(), 1) == 7
        await asyncio.sleep(0.1)

    with fusetty.Responder(serial_port, {b"R\n": b"7\n"}):
        asyncio.run(main())


def test_a_task_dies(device, explore):
    class Logging(Asynchronous):
        async def read(self, channel):
            try:
                return await super().read(channel)
            except SensorError:
                self.task = asyncio.create_task(self.complain())
                raise

        async def complain(self):
            raise KeyError("level")

    asyncio.run(check_async(explore, device, Logging, only="lost"))


def test_expected_hides_no_other_bug(serial_port, explore):
    replies = {b"R1\n": b"1111\n", b"R2\n": b"2222\n"}
    with (
        fusetty.Responder(serial_port, replies),
        serial.Serial(serial_port.path, timeout=1) as line,
    ):
        with explore(ValueError, only="drop stale", expected="drop-1"):
            line.write(b"R1\n")
            assert int(line.readline()) == 1111
        line.reset_input_buffer()
        line.write(b"R2\n")
        assert line.readline() == b"2222\n"


def test_expected_takes_a_kind(device, explore):
    check(explore, Trusting(device), only="late lost", expected="late")


def test_close_raises(device, explore):
    class SaysGoodbye(Careful):
        def __exit__(self, *exception):
            self.line.write(b"BYE\n")
            self.line.close()

    check(explore, SaysGoodbye(device), may_raise=(SensorError, OSError), only="unplug")


class Quiet(Careful):
    def read(self, channel):
        with contextlib.suppress(SensorError):
            return super().read(channel)


def test_none_is_not_declared(device, explore):
    check(explore, Quiet(device), only="unplug")


def test_none_is_declared(device, explore):
    check(explore, Quiet(device), only="unplug lost", may_return=None)


def test_none_after_the_block(device, explore):
    class Deaf(Quiet):
        def read(self, channel):
            self.last = getattr(self, "last", 1) and super().read(channel)
            return self.last

    check(explore, Deaf(device), only="lost", may_return=None)


def test_the_tests_own_line(device, explore):
    with Quiet(device) as sensor, explore(SensorError, only="lost"):
        assert sensor.read(1) + 1 == 1112


class BacksOff(Reconnecting):
    failed_at = float("-inf")

    def read(self, channel):
        if time.monotonic() < self.failed_at + 3:
            raise SensorError("not connected")
        try:
            return super().read(channel)
        except SensorError:
            self.failed_at = time.monotonic()
            raise


def test_backs_off(device, explore):
    check(explore, BacksOff(device), only="unplug", replug=True)


def test_backs_off_as_declared(device, explore):
    check(explore, BacksOff(device), only="unplug", replug=True, recover_within=3)


def test_a_short_split_has_no_excuse(device, explore):
    class Hasty(Careful):
        def receive(self):
            data = self.line.read(1)
            time.sleep(0.005)
            return data + self.line.read(self.line.in_waiting)

    check(explore, Hasty(device), only="split", thorough=True, budget=2)


def test_another_adapter(device, explore):
    class Hasty(Careful):
        def receive(self):
            time.sleep(0.008)
            return self.line.read(self.line.in_waiting)

    check(explore, Hasty(device), only="adapter")


def test_a_signal(device, explore):
    check(explore, Trusting(device), only="cancel")


def test_a_signal_and_a_careful_driver(device, explore):
    check(explore, Careful(device), only="cancel")


def test_an_interrupt_that_ends_the_readings(device, explore):
    def readings(sensor):
        with contextlib.suppress(KeyboardInterrupt):
            yield sensor.read(1)

    with Careful(device) as sensor, explore(SensorError, only="cancel"):
        assert next(readings(sensor)) == 1111


def test_a_cancelled_task(device, explore):
    class Queueing(Asynchronous):
        async def read(self, channel):
            if self.waiting and self.waiting.cancelled():
                raise SensorError("a request is under way")
            return await super().read(channel)

    asyncio.run(check_async(explore, device, Queueing, only="cancel"))


def test_a_swallowed_cancellation(device, explore):
    class Swallowing(Asynchronous):
        async def read(self, channel):
            try:
                return await super().read(channel)
            except BaseException as error:
                raise SensorError("no reply") from error

    asyncio.run(check_async(explore, device, Swallowing, only="cancel"))


def test_trio(serial_port, explore):
    async def read(channel):
        line.read(line.in_waiting)
        line.write(b"R%d\n" % channel)
        reply = b""
        with trio.move_on_after(1):
            while not reply.endswith(b"\n"):
                await trio.lowlevel.wait_readable(line)
                reply += line.read(line.in_waiting)
        return parse(reply, channel)

    async def main():
        async with explore(SensorError, only="late cancel"):
            assert await read(1) == 1111
        assert await read(2) == 2222

    with fusetty.Responder(serial_port, REPLIES), serial.Serial(serial_port.path, 115200) as line:
        trio.run(main)


def test_a_cancelled_task_and_a_careful_driver(device, explore):
    asyncio.run(check_async(explore, device, only="cancel"))


class Locking(Careful):
    lock = threading.Lock()

    def read(self, channel):
        with self.lock:
            return super().read(channel)


@pytest.mark.parametrize("driver", [Careful, Locking])
def test_meanwhile(device, explore, driver):
    sensor = driver(device)
    check(explore, sensor, only="meanwhile", meanwhile=lambda: sensor.read(2))


class TestSelf:
    def test_self_is_new(self, device, explore):
        assert not vars(self)
        self.sensor = Careful(device)
        check(explore, self.sensor, only="lost")


class TestCase(unittest.TestCase):
    @pytest.fixture(autouse=True)
    def fixtures(self, device, explore):
        self.device, self.explore = device, explore

    def test_unittest(self):
        with Trusting(self.device) as sensor:
            with self.explore(SensorError, only="late"):
                self.assertEqual(sensor.read(1), 1111)
            with self.subTest("afterwards"):
                self.assertEqual(sensor.read(2), 2222)


@pytest.mark.skipif(not hasattr(pytest, "Subtests"), reason="this pytest has no subtests")
def test_subtests(device, explore, subtests):
    with Trusting(device) as sensor:
        with explore(SensorError, only="late"):
            assert sensor.read(1) == 1111
        with subtests.test("afterwards"):
            assert sensor.read(2) == 2222


@pytest.fixture
def no_leaked_threads():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) == before


def test_a_check_for_threads(no_leaked_threads, device, explore):
    check(explore, Careful(device), only="lost cancel")


def test_frozen_time(device, explore):
    with freeze_time("2020-01-01"):
        asyncio.run(check_async(explore, device, only="duplicate"))


@given(strategies.integers(1, 2))
def test_hypothesis(device, explore, channel):
    check(explore, Careful(device))


def test_uvloop(device, explore):
    uvloop = pytest.importorskip("uvloop")
    uvloop.run(check_async(explore, device, only="late lost cancel"))


def test_uvloop_hangs(device, explore):
    uvloop = pytest.importorskip("uvloop")
    uvloop.run(check_async(explore, device, lambda path: Asynchronous(path, None), only="lost"))


def test_a_modem(serial_port, explore):
    def ask(command):
        line.read(line.in_waiting)
        line.write(command + b"\r")
        if not (reply := line.read_until(b"OK\r\n")).endswith(b"OK\r\n"):
            raise TimeoutError
        return reply.split()[-2]

    with fusetty.Modem(serial_port), serial.Serial(serial_port.path, timeout=1) as line:
        with explore(OSError, only="lost late truncate duplicate unplug", budget=8):
            ask(b"ATS7=42")
        assert ask(b"ATS7?") == b"042"


@pytest.mark.parametrize("driver", [Careful, Trusting])
def test_attached(serial_port, explore, driver):
    one, two = (reply.decode().strip() for reply in REPLIES.values())
    script = f"while read -r line; do [ $line = R1 ] && echo '{one}' || echo '{two}'; done"
    with fusetty.Attach(serial_port, command=["sh", "-c", script]):
        check(explore, driver(serial_port.path), only="late duplicate unplug")


def test_too_long(serial_port, explore):
    device = fusetty.Responder(serial_port, {b"R\n": b"x" * 10**6})
    with device, serial.Serial(serial_port.path, 9600) as line, explore():
        line.write(b"R\n")
        line.read(10**6)
