"""The device of each protocol in careful.py. Each reads out `values`, which a test may change."""

import re

from fusetty import Delayed, OneOf, Responder, Steps
from tests.corpus.careful import Binary, line_of, packet_of


class TextDevice(Responder):
    def __init__(self, port, values):
        self.values, self.has_unit = values, False
        super().__init__(
            port,
            {re.compile(rb"(UNIT mV;)?R(\d)\*[0-9A-F]{4}"): self.answer},
            terminator=b"\n",
            default=line_of(b"<ERROR"),
            unsolicited=[line_of(b"<A1=7")],
            reboot=Steps(self.forget, 0.1, line_of(b"<READY")),
        )

    def forget(self):
        self.has_unit = False

    def answer(self, request):
        if line_of(request[0][:-5]) != request[0] + b"\n":
            return line_of(b"<ERROR")
        self.has_unit |= bool(request[1])
        if not self.has_unit:
            return line_of(b"<NO UNIT")
        name = b"<V%s=" % request[2]
        usual = line_of(name + b"%d" % self.values[int(request[2])])
        return OneOf(usual, line_of(name), line_of(b"<BUSY"))


class BinaryDevice(Responder):
    def __init__(self, port, values):
        def answer(channel):
            return lambda _: OneOf(
                packet_of(Binary.VALUE, channel, values[channel].to_bytes(2)),
                packet_of(Binary.OUT_OF_RANGE, channel),
            )

        super().__init__(
            port,
            {packet_of(Binary.READ, channel): answer(channel) for channel in values},
            frame=lambda data: data[3] + 6 if data[0] == 0xAA else -1,
            silence=0.02,
            default=packet_of(Binary.REFUSED, 0),
            unsolicited=[packet_of(Binary.EVENT, 1, b"\0\7")],
            reboot=Steps(0.1, packet_of(Binary.STARTED, 0)),
        )


class StreamDevice(Responder):
    PERIOD = 0.1

    def __init__(self, port, values):
        self.values = values
        super().__init__(port, unsolicited=[line_of(b"<TXT,antenna")], reboot=line_of(b"<READY"))

    def on_ready(self):
        if "stream" not in vars(self):
            self.stream = self.every(self.PERIOD, self.sentence)

    def sentence(self):
        return OneOf(line_of(b"<S,%d,%d" % (self.values[1], self.values[2])), line_of(b"<S,,"))


class LeisurelyDevice(TextDevice):
    def answer(self, request):
        return Delayed(0.05, super().answer(request))


class GreetingDevice(StreamDevice):
    def on_ready(self):
        self.call_later(0.3, lambda: self.send(line_of(b"<S,%d," % self.values[1])))


DEVICES = {"Text": TextDevice, "Binary": BinaryDevice, "Stream": StreamDevice}
ALL_DEVICES = DEVICES | {"Leisurely": LeisurelyDevice, "Greeting": GreetingDevice}
