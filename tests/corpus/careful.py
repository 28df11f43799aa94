"""Careful drivers: three protocols, read in several styles. twins.py spoils one line at a time.

A protocol cuts frames from a buffer and says what each means. A style does the waiting.
"""

import asyncio
import binascii
import ctypes
import errno
import queue
import re
import select
import struct
import termios
import threading
import time

import serial

TIMEOUT = 0.5
LONGEST = 64  # no frame is longer


class DeviceError(Exception):
    pass


class Again(Exception):
    """The request is worth sending once more."""


def line_of(body):
    return b"%s*%04X\n" % (body, binascii.crc_hqx(body, 0xFFFF))


def packet_of(kind, channel, payload=b""):
    body = struct.pack("3B", kind, channel, len(payload)) + payload
    return b"\xaa" + body + struct.pack(">H", binascii.crc_hqx(body, 0xFFFF))


class Text:
    """R1 is answered by <V1=1111, once the device has been given its unit."""

    is_set_up = False

    def request(self, channel):
        return line_of(b"%sR%d" % (b"" if self.is_set_up else b"UNIT mV;", channel))

    def frames(self, buffer):
        *lines, rest = bytes(buffer).split(b"\n")
        buffer[:] = rest[-LONGEST:]
        for line in lines:
            body = line[line.rfind(b"<") :].rpartition(b"*")[0]
            if line.endswith(line_of(body)[:-1]):
                yield body

    def value(self, frame, channel):
        if frame in (b"<READY", b"<NO UNIT"):
            self.is_set_up = False
            raise Again("the device has restarted")
        if frame in (b"<ERROR", b"<BUSY"):
            raise Again(frame)
        if not frame.startswith(b"<V%d=" % channel):
            return None
        if not frame[4:].isdigit():
            raise DeviceError("the channel has no value")
        self.is_set_up = True
        return int(frame[4:])


class Binary:
    """A sync byte, a kind, a channel, a length, the payload and a CRC."""

    READ, VALUE, REFUSED, OUT_OF_RANGE, EVENT, STARTED = range(1, 7)

    def request(self, channel):
        return packet_of(self.READ, channel)

    def frames(self, buffer):
        start = 0
        while (start := buffer.find(b"\xaa", start)) >= 0 and len(buffer) - start >= 6:
            kind, channel, length = buffer[start + 1 : start + 4]
            payload = bytes(buffer[start + 4 : start + 4 + length])
            if buffer.startswith(packet_of(kind, channel, payload), start):
                del buffer[: start + length + 6]
                start = 0
                yield kind, channel, payload
            else:
                start += 1
        del buffer[:-LONGEST]

    def value(self, frame, channel):
        kind, its_channel, payload = frame
        if kind in (self.REFUSED, self.STARTED):
            raise Again(kind)
        if kind == self.OUT_OF_RANGE:
            raise DeviceError("the channel is out of range")
        if kind != self.VALUE or its_channel != channel:
            return None
        return struct.unpack(">H", payload)[0]


class Stream(Text):
    """The device sends <S,1111,2222 by itself. A field is empty while it has no value."""

    def request(self, channel):
        return b""

    def value(self, frame, channel):
        fields = re.fullmatch(rb"<S,(\d*),(\d*)", frame)
        return int(fields[channel]) if fields and fields[channel] else None


Leisurely, Greeting = Text, Stream  # only their devices differ


def open_port(path):
    return serial.Serial(path, 115200, timeout=0, write_timeout=TIMEOUT)


class Blocking:
    def __init__(self, path, protocol, tries):
        self.path, self.protocol, self.tries = path, protocol, tries
        self.lock = threading.Lock()
        self.line = None
        self.connect()

    def connect(self):
        self.line, self.buffer = open_port(self.path), bytearray()

    def disconnect(self):
        line, self.line = self.line, None
        if line:
            line.close()

    def close(self):
        with self.lock:
            self.disconnect()

    def read(self, channel):
        with self.lock:  # one exchange at a time
            for _ in range(self.tries):
                try:
                    if not self.line:
                        self.connect()
                    return self.exchange(channel)
                except (Again, serial.SerialTimeoutException):
                    time.sleep(0.05)
                except (OSError, termios.error):
                    self.disconnect()
            raise DeviceError("no reply")

    def exchange(self, channel):
        self.line.reset_input_buffer()
        self.buffer.clear()
        self.line.write(self.protocol.request(channel))
        deadline = time.monotonic() + TIMEOUT
        while (left := deadline - time.monotonic()) > 0:
            self.line.timeout = left
            self.buffer += self.line.read(self.line.in_waiting or 1)
            for frame in self.protocol.frames(self.buffer):
                if (value := self.protocol.value(frame, channel)) is not None:
                    return value
        raise Again("timed out")


class Polling(Blocking):
    """It looks at the port every 2 ms until its deadline, which a search may shorten."""

    def turns(self):
        give_up_at = time.monotonic() + TIMEOUT
        while time.monotonic() < give_up_at:
            yield

    def exchange(self, channel):
        self.line.read(self.line.in_waiting)
        pending = bytearray()
        self.line.write(self.protocol.request(channel))
        for _turn in self.turns():
            time.sleep(0.002)
            pending += self.line.read(self.line.in_waiting)
            for frame in self.protocol.frames(pending):
                if (value := self.protocol.value(frame, channel)) is not None:
                    return value
        raise Again("polled in vain")


class Counting(Polling):
    """It counts its turns, and never looks at the clock."""

    def turns(self):
        return range(int(TIMEOUT / 0.002))


class Raw(Polling):
    """It waits in the C library, which leaves EINTR to its caller."""

    poll = ctypes.CDLL(None, use_errno=True).poll

    def turns(self):
        wanted = ctypes.create_string_buffer(struct.pack("ihh", self.line.fd, select.POLLIN, 0))
        last_moment = time.monotonic() + TIMEOUT
        while (milliseconds := int(1000 * (last_moment - time.monotonic()))) > 0:
            if self.poll(wanted, 1, milliseconds) < 0 and ctypes.get_errno() != errno.EINTR:
                raise OSError("poll failed")
            yield


class Threaded(Blocking):
    """A thread reads all the time, and queues the frames."""

    def connect(self):
        super().connect()
        self.line.timeout = None
        self.heard, self.is_stopping = queue.Queue(), False
        self.reader = threading.Thread(target=self.listen, args=[self.line], daemon=True)
        self.reader.start()

    def listen(self, line):
        try:
            while not self.is_stopping:
                self.buffer += line.read(line.in_waiting or 1)
                for heard in self.protocol.frames(self.buffer):
                    self.heard.put(heard)
        except OSError as error:
            self.heard.put(error)

    def disconnect(self):
        if self.line:
            self.is_stopping = True
            self.line.cancel_read()
            self.reader.join()
        super().disconnect()

    def exchange(self, channel):
        while not self.heard.empty():
            self.heard.get()
        if not self.reader.is_alive():
            raise OSError("the port has gone")
        self.line.write(self.protocol.request(channel))
        end = time.monotonic() + TIMEOUT
        while (remaining := end - time.monotonic()) > 0:
            try:
                frame = self.heard.get(timeout=remaining)
            except queue.Empty:
                break
            if isinstance(frame, OSError):
                raise frame
            if (value := self.protocol.value(frame, channel)) is not None:
                return value
        raise Again("nothing came")


class Asynchronous:
    """The event loop reads all the time, and hands frames to the call that waits."""

    def __init__(self, path, protocol, tries):
        self.path, self.protocol, self.tries = path, protocol, tries
        self.lock, self.waiting = asyncio.Lock(), None
        self.connect()

    def connect(self):
        self.line, self.buffer = open_port(self.path), bytearray()
        asyncio.get_running_loop().add_reader(self.line, self.hear)

    def close(self):
        if self.line:
            asyncio.get_running_loop().remove_reader(self.line)
            self.line.close()
            self.line = None
        self.tell(OSError("the port is closed"))

    def tell(self, news):
        if self.waiting:
            self.waiting.put_nowait(news)

    def hear(self):
        try:
            self.buffer += self.line.read(4096)
        except serial.SerialException:
            self.close()
        for news in self.protocol.frames(self.buffer):
            self.tell(news)

    async def read(self, channel):
        async with self.lock:
            for _attempt in range(self.tries):
                try:
                    if not self.line:
                        self.connect()
                    async with asyncio.timeout(TIMEOUT):
                        return await self.exchange(channel)
                except (Again, TimeoutError, serial.SerialTimeoutException):
                    await asyncio.sleep(0.05)
                except OSError:
                    self.close()
            raise DeviceError("no answer")

    async def exchange(self, channel):
        self.line.write(self.protocol.request(channel))
        self.waiting = self.waiting or asyncio.Queue()
        try:
            while not isinstance(news := await self.waiting.get(), OSError):
                if (value := self.protocol.value(news, channel)) is not None:
                    return value
            raise news
        finally:
            self.waiting = None
