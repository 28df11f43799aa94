"""Responder, and what all far ends share."""

import asyncio
import contextlib
import os
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

import fusetty
from fusetty import Delayed, Responder
from tests.mounted.tools import PATIENCE, RAW, read_exactly, until


class TestRequests:
    def test_a_terminator_makes_each_match_whole(self, serial_port, tty):
        replies = {b"AT": b"OK;", re.compile(rb"(\d+)"): lambda m: m[1][::-1] + b";"}
        with Responder(
            serial_port, replies, terminator=b"\r\n", default=lambda m: b"?" + m[0] + b";"
        ) as device:
            os.write(fd := tty(serial_port, RAW), b"FORMAT\r\n12345\r\nAT\r\nAT\r")
            assert read_exactly(fd, 17) == b"?FORMAT;54321;OK;"
        assert (device.requests, device.unmatched) == ([b"12345", b"AT"], [b"FORMAT", b"AT\r"])

    def test_silence_ends_a_request_and_so_does_the_block(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"ab": b"1", b"abc": b"2"}, silence=0.004) as device:
            for request, reply in ((b"abc", b"2"), (b"ab", b"1")):
                os.write(fd, request)
                assert read_exactly(fd, 1) == reply
            os.write(fd, b"abab")
        assert (device.requests, device.unmatched) == ([b"abc", b"ab"], [b"abab"])

    def test_silence_drops_what_has_no_terminator(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"AT": b"OK"}, terminator=b"\r", silence=0.01) as device:
            os.write(fd, b"AT")
            until(lambda: device.unmatched)
            os.write(fd, b"AT\r")
        assert (device.requests, device.unmatched) == ([b"AT"], [b"AT"])

    def test_with_no_framing_nothing_is_called_unmatched(self, serial_port):
        with pytest.raises(AttributeError, match="unmatched"):
            assert not Responder(serial_port, {b"a": b"b"}).unmatched

    @pytest.mark.fusetty(pacing=False)
    @pytest.mark.parametrize(
        ("source", "options"), [(rb"(.*)\r", {}), (rb"(.*)", {"terminator": b"\r"})]
    )
    def test_a_burst_is_answered_request_by_request(self, serial_port, tty, source, options):
        fd, numbers = tty(serial_port, RAW), [b"%d" % number for number in range(20_000)]
        replies = {re.compile(rb"(.*)never"): None, re.compile(source): lambda m: m[1]}
        with Responder(serial_port, replies, **options), ThreadPoolExecutor() as threads:
            answers = threads.submit(read_exactly, fd, len(b"".join(numbers)))
            os.write(fd, b"\r".join(numbers) + b"\r")
            assert answers.result() == b"".join(numbers)


class TestReplies:
    def test_a_list_is_given_in_turn_and_its_last_repeats(self, serial_port, tty):
        with Responder(serial_port, {b"?": [b"a", None, lambda m: m[0], b"z"]}):
            os.write(fd := tty(serial_port, RAW), b"?????")
            assert read_exactly(fd, 4) == b"a?zz"

    def test_later_ones_wait_behind_a_delayed_one(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"a": Delayed(0.2, b"1"), b"b": b"2"}):
            began = time.monotonic()
            os.write(fd, b"ab")
            assert read_exactly(fd, 2) == b"12" and time.monotonic() - began >= 0.2

    @pytest.mark.parametrize(
        ("replies", "options", "reason"),
        [
            ({b"ENQ": 0x06}, {}, r"reply to b'ENQ' is 6, which is not bytes; write b'\\x06'"),
            ({b"a": [b"", "OK"]}, {}, "reply to b'a' is 'OK'.* write b'OK'"),
            ({b"a": Delayed(1, 6)}, {}, "reply to b'a' is 6"),
            ({b"a": []}, {}, "reply to b'a' is an empty list"),
            ({b"a": lambda: b""}, {}, "reply to b'a' must take one argument"),
            ({b"a": asyncio.sleep}, {}, "reply to b'a' is a coroutine"),
            ({"AT": b"OK"}, {}, "request in replies is 'AT'.* write b'AT'"),
            ({5: b"OK"}, {}, "request in replies is 5"),
            ({re.compile("AT"): b"OK"}, {}, r"re.compile\('AT'\), a pattern for text"),
            ({b"": b"OK"}, {}, "empty"),
            ({b"AT\r": b"OK"}, {"terminator": b"\r"}, "holds the terminator"),
            ([(b"a", b"b")], {}, "use a dict"),
            ({}, {"terminator": "\r"}, "terminator is"),
            ({}, {"silence": 0}, "silence is 0"),
            ({}, {"default": b"?"}, "give terminator or silence"),
            ({}, {"format": "fast"}, "'fast'"),
        ],
    )
    def test_a_mistake_is_named_at_construction(self, fusetty_mount, replies, options, reason):
        with pytest.raises(fusetty.Error, match=reason):
            Responder(fusetty_mount["tty03"], replies, **options)

    def test_a_function_that_returns_a_number_is_named(self, serial_port, tty):
        with (
            pytest.raises(fusetty.Error, match="reply to b'a' is 6"),
            Responder(serial_port, {b"a": lambda _: 6}),
        ):
            os.write(tty(serial_port), b"a")

    def test_a_line_is_not_an_attribute_of_the_far_end(self, serial_port):
        with pytest.raises(AttributeError, match=r"call set_line\('dcd'"):
            Responder(serial_port).cd = False


class TestTheEndOfTheBlock:
    def test_it_hears_and_answers_all_that_was_written(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"OFF": b"BYE"}, terminator=b"\n") as device:
            os.write(fd, b"x" * 100 + b"\nOFF\n")
        assert (device.requests, read_exactly(fd, 3)) == ([b"OFF"], b"BYE")

    def test_it_does_not_wait_for_ever_on_a_stopped_line(self, serial_port, tty):
        fd = tty(serial_port, f"{RAW} crtscts")
        serial_port.cts = False
        with Responder(serial_port, {b"OFF": None}) as device:
            os.write(fd, b"OFF")
        assert device.requests == []

    def test_it_does_not_wait_for_what_is_written_later(self, serial_port, tty, spawn):
        writer = spawn("yes", stdout=tty(serial_port, f"{RAW} 115200"))
        with Responder(serial_port, {b"y": None}) as device:
            until(lambda: device.requests)
        assert writer.poll() is None

    def test_it_does_not_wait_for_a_long_answer(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"dump": bytes(1_000_000), b"OFF": None}) as device:
            os.write(fd, b"dump")
            read_exactly(fd, 1)
            os.write(fd, b"OFF")
        assert device.requests == [b"dump", b"OFF"]

    def test_the_port_may_go_first(self, fusetty_mount):
        with Responder(port := fusetty_mount.add_port()) as device:
            device.send(bytes(1_000_000))
            fusetty_mount.remove(port)
            assert device._join(PATIENCE)


class TestOnACable:
    @pytest.mark.parametrize("cable", ["null-modem", "three-wire", "rs485"])
    def test_it_is_the_device_at_that_end(self, dev, cable):
        near, far = dev.add_cable(cable)
        with (
            Responder(far, {b"ping": b"pong"}),
            serial.Serial(near.path, 57600, timeout=PATIENCE) as line,
        ):
            line.write(b"ping")
            assert line.read(4) == b"pong"

    def test_it_answers_a_program_that_opens_its_own_port(self, serial_pair, tty):
        with Responder(serial_pair[0], {b"ping": b"pong"}):
            os.write(fd := tty(serial_pair[0], RAW), b"ping")
            assert read_exactly(fd, 4) == b"pong"


class TestCallbacks:
    def test_a_brief_open_at_1200_baud_is_seen_in_its_place(self, serial_port):
        seen = []

        class Board(Responder):
            def on_open(self):
                seen.append("open")

            def on_settings(self, settings):
                if settings["speed"] != seen[-1]:
                    seen.append(settings["speed"])

            def on_close(self):
                seen.append("close")

            on_data = staticmethod(seen.append)

        with Board(serial_port):
            serial.Serial(serial_port.path, 1200).close()
            with serial.Serial(serial_port.path, 115200) as line:
                line.write(b"x")
        assert seen[:8] == ["open", 9600, 1200, "close", "open", 1200, 115200, b"x"]

    def test_a_device_changes_its_format_after_it_has_answered(self, serial_port):
        def faster(match):
            device.send(b"OK")
            device.set_format("115200 8N1")

        device = Responder(serial_port, {b"FAST": faster, b"AT": b"ok"}, format="9600 8N1")
        with device, serial.Serial(serial_port.path, 9600, timeout=PATIENCE) as line:
            line.write(b"FAST")
            assert line.read(2) == b"OK"
            line.baudrate = 115200
            line.write(b"AT")
            assert line.read(2) == b"ok"
        assert serial_port.format == "auto"


def _read(port):
    with serial.Serial(port.path) as line:
        line.write(b"x")
        line.read()


def _wait_for_something_else(port):
    with serial.Serial(port.path) as line:
        line.write(b"x")
        threading.Event().wait()


def _swallow_exceptions(port):
    while True:
        with contextlib.suppress(Exception):
            _read(port)


def _read_in_a_thread(port):
    with ThreadPoolExecutor() as threads:
        threads.submit(_read, port).result()


def _wait_in_asyncio(port):
    async def client():
        with serial.Serial(port.path) as line:
            line.write(b"x")
            await asyncio.Event().wait()

    asyncio.run(client())


class TestACallbackThatRaises:
    @pytest.mark.parametrize(
        "driver",
        [_read, _wait_for_something_else, _swallow_exceptions, _read_in_a_thread, _wait_in_asyncio],
    )
    def test_it_ends_the_block_though_the_driver_has_no_timeout(self, serial_port, driver):
        with pytest.raises(ZeroDivisionError), Responder(serial_port, {b"x": lambda _: 1 / 0}):
            driver(serial_port)

    def test_it_ends_a_block_in_a_coroutine(self, serial_port, tty):
        async def test():
            with Responder(serial_port, {b"x": lambda _: 1 / 0}):
                os.write(tty(serial_port), b"x")
                await asyncio.Event().wait()

        with pytest.raises(ZeroDivisionError):
            asyncio.run(test())

    def test_it_ends_a_block_in_another_thread_across_a_cable(self, serial_pair):
        def test():
            with Responder(serial_pair[1], {b"x": lambda _: 1 / 0}):
                _read(serial_pair[0])

        with ThreadPoolExecutor() as threads:
            assert isinstance(threads.submit(test).exception(), ZeroDivisionError)
