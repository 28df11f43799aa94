"""Bugs from public reports, each rebuilt as a small driver of ours with one ordinary test.

Each test passes on a perfect wire. Its comment names the report; the code is not that project's.
test_corpus.py runs this file, and expects exploring to find every one.
"""

import asyncio
import collections
import contextlib
import functools
import queue
import re
import threading
import time

import pytest
import serial

from fusetty import OneOf, Responder, Steps
from tests.corpus.careful import line_of

READINGS = {b"R1\n": line_of(b"V1=1111"), b"R2\n": line_of(b"V2=2222")}
ACK, NAK = b"\x06", b"\x15"


# The kinds that show the reported bug. Others would take longer, and find other bugs too.
KINDS = {
    "a_notice_is_taken_for_the_reply": "unsolicited",
    "an_unknown_notice_stays_in_the_buffer": "unsolicited",
    "readline_outlasts_its_timeout": "babble",
    "a_read_has_no_timeout": "drop",
    "no_line_comes_after_a_timeout": "late",
    "a_gap_ends_the_packet": "split",
    "a_sleep_stands_for_a_read": "slow",
    "every_13_bytes_are_a_frame": "noise",
    "the_sync_byte_is_not_checked": "noise",
    "the_start_is_sought_two_bytes_at_a_time": "noise",
    "the_port_is_closed_under_a_read": "meanwhile",
    "a_zero_hides_the_ok": "noise",
    "a_restart_swallows_the_command": "reboot",
    "an_empty_field_ends_the_thread": "rare",
    "a_refused_block_is_skipped": "garbled, pairs",
    "nothing_reconnects": "unplug",
    "an_asyncio_client": "noise, lost, late, cancel",
}


@pytest.fixture
def explore(explore, request):
    kinds = KINDS[request.node.originalname.removeprefix("test_")]
    return functools.partial(explore, may_raise=OSError, thorough=True, only=kinds)


@pytest.fixture
def line(serial_port):
    with serial.Serial(serial_port.path, 9600, timeout=1) as line:
        yield line


def discard(line):
    line.read(line.in_waiting)


def checked(reply, channel):
    body = reply.rpartition(b"*")[0]
    if reply != line_of(body) or not body.startswith(b"V%d=" % channel):
        raise OSError(f"bad reply: {reply}")
    return int(body[3:])


@contextlib.contextmanager
def streaming(port, data, period=0.1):
    with Responder(port) as device:
        device.every(period, data)
        yield


@contextlib.contextmanager
def heard_by(line, hear):
    """Have the running event loop give `hear` what comes."""

    def ready():
        try:
            data = line.read(line.in_waiting or 1)
        except OSError:
            asyncio.get_running_loop().remove_reader(line)
        else:
            hear(data)

    asyncio.get_running_loop().add_reader(line, ready)
    try:
        yield
    finally:
        asyncio.get_running_loop().remove_reader(line)


def test_a_notice_is_taken_for_the_reply(serial_port, line, explore):  # RIOT-OS/RIOT 20062
    def ask(command):
        discard(line)
        line.write(command + b"\r")
        lines = line.read_until(b"OK\r\n").split(b"\r\n")
        if lines[-2:] != [b"OK", b""]:
            raise OSError("no OK")
        return lines[0]

    replies = {b"AT+CGMI\r": b"u-blox\r\nOK\r\n", b"AT+CGMM\r": b"SARA\r\nOK\r\n"}
    with Responder(serial_port, replies, unsolicited=[b"+CREG: 1\r\n"]):
        with explore():
            assert ask(b"AT+CGMI") == b"u-blox"
        assert ask(b"AT+CGMM") == b"SARA"


def test_an_unknown_notice_stays_in_the_buffer(serial_port, line, explore):  # FactbirdHQ/atat 183
    buffer = bytearray()

    def read(channel):
        line.write(b"R%d\n" % channel)
        buffer.extend(line.read_until(b"\n", 64))
        if buffer.startswith(b"+"):
            raise OSError("no reply")
        reply = bytes(buffer)
        buffer.clear()
        return checked(reply, channel)

    with Responder(serial_port, READINGS, unsolicited=[b"+CREG: 1\r\n"]):
        with explore():
            assert read(1) == 1111
        discard(line)
        assert read(2) == 2222


def test_readline_outlasts_its_timeout(serial_port, line, explore):  # pyserial/pyserial 487
    def read(channel):
        discard(line)
        line.write(b"R%d\n" % channel)
        return checked(line.readline(), channel)

    with Responder(serial_port, READINGS):
        with explore():
            assert read(1) == 1111
        assert read(2) == 2222


def test_a_read_has_no_timeout(serial_port, line, explore):  # scanse/sweep-sdk 72
    def read(channel):
        discard(line)
        line.write(b"R%d\n" % channel)
        return checked(line.read(13), channel)

    line.timeout = None
    with Responder(serial_port, READINGS), explore():
        assert read(1) == 1111


def test_no_line_comes_after_a_timeout(serial_port, line, explore):  # jcurl/SerialPortStream 70
    state = {"is_stuck": False}

    def read():
        for _ in range(3):
            reply = b"" if state["is_stuck"] else line.read_until(b"\n", 64)
            state["is_stuck"] |= len(reply) < 64 and not reply.endswith(b"\n")
            with contextlib.suppress(OSError):
                return checked(reply, 1)
        raise OSError("no reading")

    with streaming(serial_port, READINGS[b"R1\n"]):
        with explore():
            assert read() == 1111
        assert read() == 1111


class Client:
    """An asyncio client with a queue of waiting calls. Subclasses have one bug each."""

    def __init__(self, line):
        self.line, self.buffer, self.calls = line, b"", collections.deque()

    def hear(self, data):
        *replies, self.buffer = (self.buffer + data).split(b"\n")
        for reply in replies:
            self.answer(reply + b"\n")

    def answer(self, reply):
        if self.calls and not (call := self.calls.popleft()).done():
            call.set_result(reply)

    def send(self, channel):
        self.buffer = b""
        self.calls = collections.deque([call := asyncio.Future()])
        self.line.write(b"R%d\n" % channel)
        return call

    async def read(self, channel):
        return checked(await asyncio.wait_for(self.send(channel), 1), channel)


class KeepsAStrayByte(Client):  # pymodbus-dev/pymodbus 385
    def hear(self, data):
        self.kept = vars(self).get("kept", b"") + data
        if self.kept.startswith(b"V") and self.kept.endswith(b"\n"):
            self.answer(vars(self).pop("kept"))


class KeepsACancelledCall(Client):  # pymodbus-dev/pymodbus 360
    def send(self, channel):
        self.buffer = b""
        self.calls.append(call := asyncio.Future())
        self.line.write(b"R%d\n" % channel)
        return call


class AnswersAFinishedCall(Client):  # pymodbus-dev/pymodbus 2580
    def answer(self, reply):
        if self.calls:
            self.calls.popleft().set_result(reply)


class SwallowsCancellation(Client):  # pymodbus-dev/pymodbus 3010
    async def read(self, channel):
        try:
            return await super().read(channel)
        except asyncio.CancelledError as error:
            raise OSError("the request was cancelled") from error


class RetriesWithASpentFuture(Client):  # pymodbus-dev/pymodbus 2503
    async def read(self, channel):
        call = self.send(channel)
        with contextlib.suppress(TimeoutError):
            return checked(await asyncio.wait_for(call, 1), channel)
        self.line.write(b"R%d\n" % channel)
        return checked(await asyncio.wait_for(call, 1), channel)


@pytest.mark.parametrize("client", Client.__subclasses__(), ids=lambda client: client.__name__)
def test_an_asyncio_client(serial_port, line, explore, client):
    async def use(client):
        with Responder(serial_port, READINGS), heard_by(line, client.hear):
            async with explore():
                assert await client.read(1) == 1111
            assert await client.read(2) == 2222

    asyncio.run(use(client(line)))


def test_a_gap_ends_the_packet(serial_port, line, explore):  # Fazecast/jSerialComm 297
    def read(channel):
        discard(line)
        line.write(b"R%d\n" % channel)
        reply = line.read(1)
        while not time.sleep(0.003) and line.in_waiting and len(reply) < 64:
            reply += line.read(line.in_waiting)
        return checked(reply, channel)

    with Responder(serial_port, READINGS):
        with explore():
            assert read(1) == 1111
        assert read(2) == 2222


def test_a_sleep_stands_for_a_read(serial_port, line, explore):  # felHR85/UsbSerial 108
    def read(channel):
        discard(line)
        line.write(b"R%d\n" % channel)
        time.sleep(0.1)
        return checked(line.read(line.in_waiting), channel)

    with Responder(serial_port, READINGS):
        with explore():
            assert read(1) == 1111
        assert read(2) == 2222


def test_every_13_bytes_are_a_frame(
    serial_port, line, explore
):  # JanM321/esphome-lg-controller 193
    with streaming(serial_port, READINGS[b"R1\n"]):
        with explore():
            assert checked(line.read(13), 1) == 1111
        assert checked(line.read(13), 1) == 1111


def test_the_sync_byte_is_not_checked(serial_port, line, explore):  # meshcore-dev/meshcore_py 54
    buffer = bytearray()

    def read():
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline:
            buffer.extend(line.read(1))
            if len(buffer) >= (size := 3 + int.from_bytes(buffer[1:3], "little")):
                frame = bytes(buffer[3:size])
                del buffer[:size]
                return checked(frame, 1)
        raise OSError("no frame")

    with streaming(serial_port, b"<\x0d\x00" + READINGS[b"R1\n"]):
        with explore():
            assert read() == 1111
        assert read() == 1111


def test_the_start_is_sought_two_bytes_at_a_time(serial_port, line, explore):  # ESPEasy 976
    def read():
        for _ in range(50):
            if line.read(2) == b"BM":
                with contextlib.suppress(OSError):
                    return checked(line.read(14)[:13], 1)
        raise OSError("no frame")

    with streaming(serial_port, b"BM" + READINGS[b"R1\n"] + b"\0"):
        with explore():
            assert read() == 1111
        assert read() == 1111


def test_the_port_is_closed_under_a_read(serial_port, line, explore):  # siemens/mtda 225
    def read(channel):
        if not line.is_open:
            line.open()
        discard(line)
        line.write(b"R%d\n" % channel)
        return checked(line.read(13), channel)

    with Responder(serial_port, READINGS):
        with explore(meanwhile=line.close):
            assert read(1) == 1111
        assert read(2) == 2222


class Printer:
    """It may send a command only when the one before has had its "ok"."""

    def __init__(self, line):
        self.line, self.is_clear = line, True

    def send(self, command):
        if self.is_clear:
            self.is_clear = False
            self.line.write(command + b"\n")
        for _ in range(10):
            if self.line.read_until(b"\n", 64).startswith(b"ok"):
                self.is_clear = True
                return True
        raise OSError("the printer is not ready")


def test_a_zero_hides_the_ok(serial_port, line, explore):  # OctoPrint/OctoPrint 1003
    printer = Printer(line)
    with Responder(serial_port, terminator=b"\n", default=b"ok\n"):
        with explore():
            assert printer.send(b"M110")
        assert printer.send(b"G28")


def test_a_restart_swallows_the_command(serial_port, line, explore):  # area515/Photonic3D 24
    printer, banner = Printer(line), Steps(0.5, b"start\necho: External Reset\n")
    with Responder(serial_port, terminator=b"\n", default=b"ok\n", reboot=banner):
        with explore():
            assert printer.send(b"G1 Z1")
        assert printer.send(b"G1 Z2")


def test_an_empty_field_ends_the_thread(serial_port, line, explore):  # pypilot/pypilot 26
    errors, stop = queue.Queue(), threading.Event()

    def listen():
        with contextlib.suppress(OSError):
            while not stop.is_set():
                sentence = line.read_until(b"\n", 82)
                if sentence == line_of(body := sentence.rpartition(b"*")[0]):
                    errors.put(float(body.split(b",")[1]))

    def cross_track_error():
        try:
            return errors.get(timeout=2)
        except queue.Empty:
            raise OSError("no sentence") from None

    with streaming(serial_port, OneOf(line_of(b"$GPAPB,0.25"), line_of(b"$GPAPB,"))):
        (reader := threading.Thread(target=listen)).start()
        try:
            with explore():
                assert cross_track_error() == 0.25
            assert cross_track_error() == 0.25
        finally:
            stop.set()
            reader.join()


@pytest.mark.parametrize("skips_at", [1, 2])  # tehmaze/xmodem 7, and 52
def test_a_refused_block_is_skipped(serial_port, line, explore, skips_at):
    stored = {}

    def receive(match):
        if match[0] + b"\n" != line_of(body := match[0].rpartition(b"*")[0]):
            return NAK
        stored[body[0]] = body[1:]
        return ACK

    def send(blocks):
        for number, block in enumerate(blocks, 65):
            refusals = 0
            for _ in range(5):
                discard(line)
                line.write(line_of(bytes([number]) + block))
                refusals += (answer := line.read(1)) == NAK
                if answer == ACK or refusals == skips_at:
                    break
            else:
                raise OSError("no ACK")

    with Responder(serial_port, {re.compile(rb".*", re.S): receive}, terminator=b"\n"), explore():
        send([b"one", b"two"])
        assert b"".join(stored.values()) == b"onetwo"


def test_nothing_reconnects(serial_port, line, explore):  # enesbcs/rpieasy 187
    def read(channel):
        discard(line)
        line.write(b"R%d\n" % channel)
        return checked(line.read(13), channel)

    with Responder(serial_port, READINGS):
        with explore(replug=True):
            assert read(1) == 1111
        assert read(2) == 2222
