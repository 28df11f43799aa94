"""A program on a port with an adapter, and the other end of its wire."""

import os

from fusetty.model import abi
from fusetty.model.adapters.serial_info import SERIAL_STRUCT, SerialInfo
from tests.rig import RAW, Rig


class Bench:
    def __init__(self, adapter, words="", pacing=True, keys=""):
        self.rig = Rig(f'[ports.a]\nadapter = "{adapter}"\n{keys}', pacing=pacing)
        self.port, self.wire = self.rig.open("a", f"{RAW} {words}"), self.rig.open("ctl/a/wire")

    def info(self):
        return SerialInfo(*SERIAL_STRUCT.unpack(self.port.ioctl(abi.TIOCGSERIAL)))

    def setserial(self, flags=0, **fields):
        info = self.info()._replace(flags=self.info().flags & ~0x3030 | flags, **fields)
        self.port.begin_ioctl(abi.TIOCSSERIAL, SERIAL_STRUCT.pack(*info), os.getpid()).result()

    def time_to_read(self, data):
        start, read = self.rig.clock.now, self.port.begin_read()
        self.wire.begin_write(data)
        self.rig.advance(1)
        self.port.drain()
        return read.ended_at - start, len(read.value)

    def sent(self):
        self.rig.advance(60)
        return self.wire.drain()

    def wire_speed(self):
        return self.rig.filesystem.ports["a"].uart.transmitter.framing.baud

    def counts(self):
        counts = abi.ICOUNT.unpack(self.port.ioctl(abi.TIOCGICOUNT))
        return dict(zip(abi.ICOUNT_NAMES, counts, strict=True))

    def arrive(self, data, seconds=60):
        self.wire.begin_write(data)
        self.rig.advance(seconds)

    def read_for(self, seconds):
        """A reader that never sleeps: what each of its reads got, and when."""
        reads, clock = [], self.rig.clock
        end = clock.now + seconds
        while True:
            read = self.port.begin_read()
            while not read.done and clock.deadline <= end:
                clock.run_until(max(clock.deadline, clock.now))
            if not read.done:
                read.interrupt()
                self.rig.advance(end - clock.now)
                return reads
            reads.append((read.ended_at, read.value))

    def received(self, seconds=60):
        return b"".join(data for _, data in self.read_for(seconds))
