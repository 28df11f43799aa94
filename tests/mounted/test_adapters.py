"""Adapters through a mount, with pyserial and setserial."""

import fcntl
import shutil
import time

import pytest
import serial
import serial.rs485

import fusetty
from fusetty.model import abi
from fusetty.model.settings import INT
from tests.mounted.tools import FUSETTY, is_one_line_error, output, run

SETSERIAL = shutil.which("setserial", path="/usr/bin:/bin:/usr/sbin:/sbin")


def test_setserial_describes_a_16550_and_sets_its_speed(dev):
    port = dev.add_port(adapter="16550", settings="38400")
    shown = output(SETSERIAL, "-a", port.path)
    assert "Line 4, UART: 16550A" in shown and "Baud_base: 115200" in shown
    output(SETSERIAL, port.path, "spd_vhi")
    assert output("stty", "-F", port.path, "speed") == "115200\n"


def test_pyserial_meets_ftdis_latency_timer(dev):
    port = dev.add_port(adapter="ftdi")
    timer = dev.path / "ctl" / port.name / ".latency_timer"
    timer.write_text("200")
    with serial.Serial(port.path, 115200, timeout=15) as line:
        start = time.monotonic()
        for _ in range(3):  # Each packet starts the timer again.
            port.send(b"x")
            assert line.read(1) == b"x"
        assert time.monotonic() - start >= 0.4
        line.set_low_latency_mode(True)
        assert timer.read_text() == "1\n"
        assert "low_latency" in output(SETSERIAL, port.path)


def test_pyserial_is_refused_rs485_by_a_usb_driver(dev):
    line = serial.Serial(dev.add_port(adapter="ch340").path)
    with line, pytest.raises(ValueError, match="Inappropriate ioctl"):
        line.rs485_mode = serial.rs485.RS485Settings()


def test_a_self_test_hears_itself(dev):
    with serial.Serial(dev["tty03"].path, 115200, timeout=15) as line:
        fcntl.ioctl(line, abi.TIOCMBIS, INT.pack(abi.TIOCM_LOOP))
        line.write(b"ping")
        line.rts = False
        assert (line.read(4), line.cts, line.dsr) == (b"ping", False, True)


def test_the_flag_gives_every_port_its_adapter(place):
    assert "ftdi" in output(*FUSETTY, "mount", place, "--daemon", "--adapter", "FTDI")
    assert fusetty.Port(place / "tty02").status()["adapter"] == "ftdi"


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--adapter", "max3100"], "unknown adapter 'max3100'"), (["\u2013daemon"], "en dash")],
)
def test_a_bad_flag_is_named_before_anything_is_mounted(place, words, cause):
    assert is_one_line_error(run(*FUSETTY, "mount", place, *words), cause)
    assert not list(place.iterdir())
