"""Frames, streams, greetings and replies in steps."""

import functools
import os
import re
import struct
import sys
import warnings

import pytest
import serial

import fusetty
from fusetty import Delayed, Responder, Steps
from tests.mounted.tools import FUSETTY, PATIENCE, RAW, output, read_exactly, read_through, until


def frame(data):
    """A sync byte, the payload's length, and the payload."""
    return data[1] + 2 if data[0] == 0xAA else -1


class TestWhatWouldNeverRun:
    def test_an_async_callback_is_refused_by_name(self, serial_port):
        class Board(Responder):
            async def on_close(self):
                raise AssertionError

        with (
            pytest.raises(fusetty.Error, match=r"Board\.on_close is a coroutine"),
            Board(serial_port),
        ):
            pass

    def test_one_that_a_decorator_hides_is_refused_when_it_is_called(self, serial_port, tty):
        def logged(method):
            return functools.wraps(method)(lambda *arguments: method(*arguments))

        class Board(Responder):
            @logged
            def on_data(self, data):
                yield data

        fd = tty(serial_port, RAW)
        with pytest.raises(fusetty.Error, match=r"Board\.on_data is a coroutine or generator"):  # noqa: SIM117
            with Board(serial_port):
                os.write(fd, b"x")

    @pytest.mark.parametrize(
        "use",
        [
            lambda port, function: Responder(port).call_later(1, function),
            lambda port, function: Responder(port).every(1, function),
            lambda port, function: Responder(port, greeting=function),
            lambda port, function: Responder(port, frame=function),
            lambda port, function: fusetty.Modem(port, {"1": function}),
            lambda port, function: Steps(function),
        ],
    )
    def test_so_is_any_other_async_function(self, serial_port, use):
        async def function(*arguments):
            pass

        with pytest.raises(fusetty.Error, match="coroutine"):
            use(serial_port, function)


class TestFrames:
    def test_unmatched_and_default_work(self, serial_port, tty):
        replies = {re.compile(rb"\xaa\x02E(.)", re.S): lambda m: m[1]}
        fd = tty(serial_port, RAW)
        with Responder(serial_port, replies, frame=frame, default=b"?") as device:
            os.write(fd, b"\x00\xff\xaa\x02E\n\xaa\x01Z\xaa\x02E\xaa\xaa\x05a")
            assert read_exactly(fd, 3) == b"\n?\xaa"
        assert device.requests == [b"\xaa\x02E\n", b"\xaa\x02E\xaa"]
        assert device.unmatched == [b"\x00\xff", b"\xaa\x01Z", b"\xaa\x05a"]

    def test_silence_drops_an_unfinished_one(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port, {b"\xaa\x00": b"!"}, frame=frame, silence=0.01) as device:
            os.write(fd, b"\xaa\x09")
            until(lambda: device.unmatched)
            os.write(fd, b"\xaa\x00")
            assert read_exactly(fd, 1) == b"!"

    @pytest.mark.fusetty(pacing=False)
    def test_long_and_short_ones_in_one_burst(self, serial_port, tty):
        frames = [struct.pack(">H", size) + bytes(size) for size in (0, 600, 1, 60000, 510) * 3]
        cut = lambda data: 2 + struct.unpack_from(">H", data)[0]  # noqa: E731
        with Responder(serial_port, {re.compile(b".*", re.S): None}, frame=cut) as device:
            os.write(tty(serial_port, RAW), b"".join(frames))
        assert device.requests == frames

    def test_a_function_that_returns_the_frame_itself_is_told(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with pytest.raises(fusetty.Error, match="return the frame's length"):  # noqa: SIM117
            with Responder(serial_port, frame=lambda data: data):
                os.write(fd, b"x")

    @pytest.mark.parametrize(
        ("source", "options", "warns"),
        [
            (rb"A(..)", {"frame": frame}, True),
            (rb"A(?:B|.+)", {"silence": 0.01}, True),
            (rb"\x01\x03....", {}, True),
            (rb"(?s)\x01\x03....", {}, False),
            (rb"\x01(?s:..)\.", {"frame": frame}, False),
            (rb"SET (.*)\r", {}, False),
        ],
    )
    def test_a_dot_that_misses_0a_is_warned_of(self, serial_port, source, options, warns):
        with warnings.catch_warnings(record=True, action="always") as seen:
            Responder(serial_port, {re.compile(source): None}, **options)
        assert [(w.filename, "re.S" in str(w.message)) for w in seen] == [(__file__, True)] * warns


class TestEvery:
    def test_a_slow_function_causes_no_drift(self):
        script = """import fusetty, serial, time
times = []
def sample():
    times.append(time.monotonic())
    time.sleep(0.01)
    return b"x"
with fusetty.mount() as dev, serial.Serial((port := dev.add_port()).path) as line:
    with fusetty.Responder(port) as device:
        began = time.monotonic()
        device.every(0.02, sample)
        line.read(100)
print(*(round((at - began) / 0.02) for at in times[:100]))"""
        simulated = [*FUSETTY, "run", "--no-mount", "--clock=simulated", "--"]
        turns = output(*simulated, sys.executable, "-c", script).split()
        assert list(map(int, turns)) == list(range(1, 101))

    def test_a_stop_is_prompt_even_if_the_line_is_too_slow(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with Responder(serial_port) as device:
            stream = device.every(0.01, b"x" * 47 + b"\n")  # five times what 9600 baud carries
            read_exactly(fd, 48 * 6)
            stream.stop()
            sent = serial_port.status()["counters"]["rx"]
            device.call_later(0, lambda: device.send(b"!"))
            rest = read_through(fd, b"!")
        assert len(rest) % 48 == 1 and len(rest) <= sent - 48 * 6 + 48 * 3 + 1

    def test_it_ends_with_the_block(self, serial_port, tty):
        fd, device = tty(serial_port, RAW), Responder(serial_port)
        with device:
            device.every(0.3, b"x")
        with device:
            device.call_later(0.4, lambda: device.send(b"!"))
            assert read_exactly(fd, 1) == b"!"


class TestGreeting:
    def test_it_survives_pyserials_flush_at_each_open(self, serial_port):
        with Responder(serial_port, greeting=b"ready\n"):
            for _ in range(3):
                with serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as line:
                    assert line.readline() == b"ready\n"

    def test_it_comes_before_the_answer_to_an_early_request(self, serial_port):
        with (
            Responder(serial_port, {b"?": b"!"}, greeting=lambda: b"hi"),
            serial.Serial(serial_port.path, timeout=PATIENCE) as line,
        ):
            line.write(b"?")
            assert line.read(3) == b"hi!"


class TestSteps:
    def test_each_happens_in_its_turn(self, serial_port, tty):
        fd = tty(serial_port, f"{RAW} clocal")
        reply = Steps(b"a", 0.1, b"b", {"dcd": False}, lambda: b"c", b"d", serial_port.unplug)
        with serial_port.trace() as trace, Responder(serial_port, {b"?": reply}):
            os.write(fd, b"?")
            serial_port.wait_for(present=False, timeout=PATIENCE)
            seen = [e for e in trace.read() if e["event"] in ("rx", "dcd", "unplug")]
        story = [bytes.fromhex(e["data"]).decode() if "data" in e else e["event"] for e in seen]
        assert "".join(story) == "abdcdcdunplug"
        assert seen[1]["time"] - seen[0]["time"] == pytest.approx(0.1 + 10 / 9600)

    def test_they_can_be_sent_delayed_and_used_again(self, serial_port, tty):
        fd, steps = tty(serial_port, RAW), Steps(b"a", Delayed(0.01, Steps(b"b")))
        with Responder(serial_port, {b"?": Delayed(0.01, lambda match: steps)}) as device:
            device.send(steps)
            os.write(fd, b"?")
            assert read_exactly(fd, 4) == b"abab"

    @pytest.mark.parametrize(
        ("step", "cause"),
        [("OK", "not bytes"), (-1, "seconds"), ({"dtr": 1}, "input line"), (lambda m: m, "no arg")],
    )
    def test_a_mistake_is_refused_at_once(self, step, cause):
        with pytest.raises(fusetty.Error, match=cause):
            Steps(step)


@pytest.mark.parametrize(("keep", "heard"), [(False, []), (True, [b"?"])])
def test_a_character_with_the_wrong_parity_is_dropped(serial_port, tty, keep, heard):
    with Responder(serial_port, {b"?": b"!"}, format="19200 8E1", keep_damaged=keep) as device:
        os.write(tty(serial_port, f"{RAW} 19200 8O1"), b"?")
    assert device.requests == heard
