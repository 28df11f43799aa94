"""A sensor, a careful driver for it, and drivers with one bug each.

To "R1\\n" the sensor answers "V1=1111*XX\\n", where XX is a checksum.
"""

import asyncio
import os
import re
import threading
import time

import serial

TIMEOUT = 1


def frame(channel, value):
    body = b"V%d=%d" % (channel, value)
    return b"%s*%02X\n" % (body, sum(body) % 256)


REPLIES = {b"R1\n": frame(1, 1111), b"R2\n": frame(2, 2222)}


class SensorError(Exception):
    pass


def parse(line, channel):
    match = re.fullmatch(rb"V(\d)=([1-9]\d*)\*..\n", line)
    if not match or line != frame(channel or int(match[1]), int(match[2])):
        raise SensorError(f"bad reply: {line!r}")
    return int(match[2])


class Careful:
    def __init__(self, path, timeout=TIMEOUT):
        self.path, self.timeout = path, timeout
        self.line = serial.Serial(path, 115200, timeout=timeout, write_timeout=timeout)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.line.close()

    def read(self, channel):
        try:
            self.discard()
            self.line.write(b"R%d\n" % channel)
            return self.parse(self.receive(), channel)
        except OSError as error:
            raise SensorError(error) from error

    def discard(self):
        self.line.read(self.line.in_waiting)

    def receive(self):
        return self.line.readline()

    def parse(self, line, channel):
        return parse(line, channel)


class Retrying(Careful):
    def read(self, channel):
        try:
            return super().read(channel)
        except SensorError:
            time.sleep(0.1)
            return super().read(channel)


class Reconnecting(Careful):
    def read(self, channel):
        try:
            return super().read(channel)
        except SensorError as error:
            self.is_broken = isinstance(error.__cause__, OSError)
            raise

    def discard(self):
        if vars(self).pop("is_broken", False):
            self.line.close()
            self.line.open()
        super().discard()


class NeverResynchronises(Careful):
    def discard(self):
        pass

    def receive(self):
        return self.line.read(len(frame(1, 1111)))


class TakesAnyReply(Careful):
    def parse(self, line, channel):
        return parse(line, None)


class IgnoresTheChecksum(Careful):
    def parse(self, line, channel):
        if not (match := re.match(rb"V\d=(\d+)\*", line)):
            raise SensorError(line)
        return int(match[1])


class IndexesAShortReply(Careful):
    def parse(self, line, channel):
        if line[-1] != ord("\n"):
            raise SensorError(line)
        return parse(line, channel)


class PollsForEver(Careful):
    def receive(self):
        while self.line.in_waiting < len(frame(1, 1111)):
            time.sleep(0.01)
        return super().receive()


class SwallowsEverything(Careful):
    def receive(self):
        line = b""
        while not line.endswith(b"\n"):
            try:  # noqa: SIM105
                line += self.line.readline()
            except:  # noqa: E722
                pass
        return line


class Spins(Careful):
    def receive(self):
        while not self.line.in_waiting:
            pass
        return super().receive()


class DrainsForEver(Careful):
    def receive(self):
        self.line.flush()
        return super().receive()


class LeaksThePort(Careful):
    def read(self, channel):
        try:
            return super().read(channel)
        except SensorError:
            os.open(self.path, os.O_RDWR | os.O_NOCTTY)
            raise


class LeaksAThread(Careful):
    def read(self, channel):
        stop = threading.Event()
        threading.Thread(target=self.blink, args=[stop], daemon=True).start()
        value = super().read(channel)
        stop.set()
        return value

    def blink(self, stop):
        while not stop.wait(0.5):
            pass


class LosesItsThread(Careful):
    def read(self, channel):
        values = []
        thread = threading.Thread(target=lambda: values.append(self.ask(channel)))
        thread.start()
        thread.join()
        if not values:
            raise SensorError("no value")
        return values[0]

    def ask(self, channel):
        self.line.write(b"R%d\n" % channel)
        return int(self.receive()[3:7])


class Asynchronous(Careful):
    """It drops what comes while no call waits, so it needs its event loop to be running."""

    def __enter__(self):
        self.waiting, self.buffer = None, b""
        asyncio.get_running_loop().add_reader(self.line, self.hear)
        return self

    def __exit__(self, *exception):
        asyncio.get_running_loop().remove_reader(self.line)
        self.line.close()

    def hear(self):
        self.buffer += self.line.read(self.line.in_waiting)
        if self.waiting and not self.waiting.done() and b"\n" in self.buffer:
            self.waiting.set_result(self.buffer[: self.buffer.index(b"\n") + 1])

    async def read(self, channel):
        self.waiting, self.buffer = asyncio.Future(), b""
        self.line.write(b"R%d\n" % channel)
        try:
            return parse(await asyncio.wait_for(self.waiting, self.timeout), channel)
        except TimeoutError as error:
            raise SensorError("no reply") from error
