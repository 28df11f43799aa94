"""Responder files of version 1 mean the same for ever. Never edit them: add a new one."""

import binascii
import re
from pathlib import Path

import minimalmodbus
import pytest
import serial

import fusetty
from fusetty.far_ends.responder.file import description, steps
from tests.mounted.tools import PATIENCE, until

HERE = Path(__file__).parent


def test_the_samples_use_every_key():
    text = "".join(path.read_text() for path in HERE.glob("responder-v1*.toml"))
    keys = {*description._TOP_KEYS, *description._REPLY_KEYS, *description._STREAM_KEYS}
    assert keys | set(steps._KEYS) <= set(re.findall(r"(\w+)(?: =|\]|\.\d)", text))


def test_text(serial_port):
    with (
        serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as line,
        fusetty.Responder.load(serial_port, HERE / "responder-v1.toml") as device,
    ):

        def exchange(requests, replies):
            line.write(requests)
            assert line.read(len(replies)) == replies

        exchange(b"TEMP?\n" * 4, b"v1.2\n20.5\n21\n21\n")
        exchange(b"STATE?\nVOLT 2.5\nVOLT 31\nVOLT x\n", b"CV 1.0\nOK\nRANGE\n? VOLT x\n")
        exchange(b"mode XX\nMode CC;\nSTATE?\n", b"? mode XX\nMODE CC;\n$CC,02.50*05\n")
        assert device.values == {"revision": "1.2", "running": False, "volts": 2.5, "mode": "CC"}
        exchange(b"START\n", b"a\nb\na\n")
        assert (line.cd, line.dsr, line.cts) == (False, False, True)
        line.write(b"RESET\n")
        assert line.read_until(b"DONE\n").endswith(b"\0DONE\n")
        exchange(b"STATE?\n", b"CV 1.0\n")
        with pytest.raises(serial.SerialException):
            exchange(b"OFF\n", b"never")
        until(Path(serial_port.path).exists)
    assert device.unmatched == [b"VOLT x", b"mode XX"]
    assert device._surprises.declared() >= {"unsolicited", "reboot"}


def test_frames(serial_port):
    def frame(body):
        body = bytes.fromhex(body)
        return b"\xaa\x55" + body + binascii.crc_hqx(body, 0).to_bytes(2)

    damaged, reply = frame("0200 0001")[:-1] + b"\0", frame("0700 feffff 3fc00000")
    with (
        fusetty.Responder.load(serial_port, HERE / "responder-v1-frames.toml") as device,
        serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as line,
    ):
        line.write(b"\x01\xaa\x02" + damaged + frame("0200 fffe"))
        assert line.read(len(reply)) == reply
    assert device.unmatched == [b"\x01\xaa\x02", damaged]


def test_modbus(serial_port):
    with (
        fusetty.Responder.load(serial_port, HERE / "responder-v1-modbus.toml") as device,
        serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as line,
    ):
        one, two = (minimalmodbus.Instrument(line, address) for address in (1, 2))
        assert (one.read_bits(0, 2, functioncode=1), one.read_bit(5)) == ([1, 0], 1)
        assert (one.read_registers(0, 2), one.read_register(16)) == ([111, 0xFFFF], 7)
        assert two.read_register(8, functioncode=4) == 10
        line.write(bytes.fromhex("02 04 0009 0001 e1fb"))
        assert line.read(5)[:3] == bytes.fromhex("02 84 04")
    assert device.units[2].delay == 0.001
