"""A USB device, played through FunctionFS on dummy_hcd, to which a chip's real driver binds.

It is no copy of a chip. It answers just enough for the driver, whose own behaviour then shows.
"""

import contextlib
import multiprocessing
import os
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

CONFIGURATION, FILES = Path("/sys/kernel/config/usb_gadget/chip"), Path("/run/gadget")
CONTROLLER = "dummy_udc.2"
_EVENT, _SETUP = struct.Struct("<BBHHHB3x"), 4
_BOTH_SPEEDS, _ALL_REQUESTS = 3, 64


class ControlRequest(NamedTuple):
    """One on the control endpoint. `data` is what the host has sent with it."""

    number: int
    value: int
    data: bytes


class Firmware(NamedTuple):
    """`answer` returns the data for a request that asks for some, which is padded with zeros."""

    vid: int
    pid: int
    revision: int
    answer: Callable[[ControlRequest], bytes | None]
    device_class: int = 0
    header: bytes = b""  # of each packet towards the host


class Gadget:
    """It is plugged in for the length of a `with` block. `name` is its tty's."""

    def __init__(self, firmware, speed="high-speed"):
        self._firmware, self._speed, self._stack = firmware, speed, contextlib.ExitStack()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            control = self._open(stack, "ep0")
            os.write(control, _descriptors())
            os.write(control, struct.pack("<4I", 2, 16, 0, 0))  # no strings
            self.to_host, self.from_host, self.status = (
                self._open(stack, f"ep{number}") for number in (1, 2, 3)
            )
            # A process of its own answers in time, whatever the test is doing.
            server = multiprocessing.get_context("fork").Process(target=self._serve, args=[control])
            server.start()
            stack.callback(server.join)
            stack.callback(server.kill)
            self._plug_in(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def _plug_in(self, stack):
        vid, pid, revision, _, device_class, _ = self._firmware
        fields = {"idVendor": vid, "idProduct": pid, "bcdDevice": revision}
        for name, value in (fields | {"bDeviceClass": device_class}).items():
            (CONFIGURATION / name).write_text(hex(value))
        (CONFIGURATION / "max_speed").write_text(self._speed)
        before = _ttys()
        (CONFIGURATION / "UDC").write_text(CONTROLLER)
        stack.callback(_until, lambda: _ttys() == before)
        stack.callback((CONFIGURATION / "UDC").write_text, "\n")
        (self.name,) = _until(lambda: _ttys() - before)
        _until(lambda: os.access(f"/dev/{self.name}", os.W_OK))

    @staticmethod
    def _open(stack, name):
        fd = os.open(FILES / name, os.O_RDWR)
        stack.callback(os.close, fd)
        return fd

    def _serve(self, control):
        while True:
            with contextlib.suppress(OSError):  # the host has given that request up
                kind, number, value, _, length, event = _EVENT.unpack(os.read(control, _EVENT.size))
                if event == _SETUP and kind & 0x80:
                    answer = self._firmware.answer(ControlRequest(number, value, b"")) or b""
                    os.write(control, answer.ljust(length, b"\0")[:length])
                elif event == _SETUP:
                    self._firmware.answer(ControlRequest(number, value, os.read(control, length)))


def _descriptors():
    def at_speed(packet):
        # ftdi_sio takes the size of its packets from the last endpoint.
        endpoints = ((0x81, 2, packet, 0), (0x02, 2, packet, 0), (0x83, 3, 64, 4))
        interface = bytes((9, 4, 0, 0, len(endpoints), 0xFF, 0, 0, 0))
        return interface + b"".join(struct.pack("<4BHB", 7, 5, *each) for each in endpoints)

    body = struct.pack("<2I", 4, 4) + at_speed(64) + at_speed(512)
    return struct.pack("<3I", 3, 12 + len(body), _BOTH_SPEEDS | _ALL_REQUESTS) + body


def _ttys():
    return {path.name for path in Path("/sys/class/tty").glob("ttyUSB*")}


def _until(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "the driver did not take or leave the gadget"
        time.sleep(0.1)
    return value
