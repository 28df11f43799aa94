import os
import pty
import re
import struct

import pytest
import serial

import fusetty
from tests.mounted.tools import RAW, output, read_through, recv_through, until


def test_stty_cat_and_redirection(dev, spawn):
    output("stty", "-F", dev["tty01"], "19200", "raw", "-echo")
    output("stty", "-F", dev["tty00"], "19200")
    assert output("stty", "-F", dev["tty01"], "speed") == "19200\n"
    cat = spawn("cat", dev["tty01"])
    until(lambda: dev["tty01"].dtr)
    output("sh", "-c", "echo one > tty00; echo two >> tty00", cwd=dev.path)
    assert cat.stdout.read(10) == b"one\r\ntwo\r\n"


def test_the_shell_is_the_far_end(dev):
    script = """echo hi > tty03; head -n1 ctl/tty03/wire
    exec 3< tty03; echo there > ctl/tty03/wire; read -r line <&3; echo "$line"
    echo 0 > ctl/tty03/dcd; cat ctl/tty03/dcd ctl/tty03/dtr"""
    assert output("bash", "-c", script, cwd=dev.path) == "hi\nthere\n0\n1\n"


def test_pyserial(dev):
    with (
        serial.Serial(dev["tty00"].path, 250000, parity="E", timeout=5, exclusive=True) as one,
        serial.Serial(dev["tty01"].path, 250000, parity="E", timeout=5, rtscts=True) as other,
    ):
        one.write(bytes(range(256)))
        one.flush()
        assert (other.in_waiting, one.out_waiting, other.read(256)) == (256, 0, bytes(range(256)))
        one.dtr = False
        assert (other.cd, other.dsr, other.cts, other.ri) == (False, False, True, False)
        one.send_break()
        assert other.read(1) == b"\0"
        one.set_low_latency_mode(True)
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(dev["tty00"].path, exclusive=True)


@pytest.mark.heavy
def test_picocom(dev, spawn):
    keyboard, terminal = pty.openpty()
    try:
        picocom = spawn("picocom", "-b", "57600", dev["tty03"], stdin=terminal, stdout=terminal)
        read_through(keyboard, b"Terminal ready")
        os.write(keyboard, b"typed")
        recv_through(dev["tty03"], b"typed")
        dev["tty03"].send(b"answer")
        read_through(keyboard, b"answer")
        os.write(keyboard, b"\x01\x14")  # toggle DTR
        until(lambda: not dev["tty03"].dtr)
        os.write(keyboard, b"\x01\x18")
        assert picocom.wait() == 0
    finally:
        os.close(keyboard)
        os.close(terminal)


@pytest.mark.heavy
def test_zmodem(dev, tty, spawn, tmp_path):
    (tmp_path / "sent").write_bytes(data := os.urandom(100_000))
    (tmp_path / "in").mkdir()
    one, other = (tty(dev[name], f"{RAW} 921600 crtscts") for name in ("tty00", "tty01"))
    receiver = spawn("rz", "-q", stdin=other, stdout=other, cwd=tmp_path / "in")
    sender = spawn("sz", "-q", "sent", stdin=one, stdout=one, cwd=tmp_path)
    assert (sender.wait(), receiver.wait(), (tmp_path / "in/sent").read_bytes()) == (0, 0, data)


@pytest.mark.heavy
def test_mbpoll(dev):
    request = re.compile(rb"\x01\x03\0\0\0\x02\xc4\x0b")
    reply = b"\x01\x03\x04" + struct.pack(">2H", 0x000A, 0x0102) + b"\x5a\x60"
    with fusetty.Responder(dev["tty03"], {request: reply}):
        shown = output("mbpoll", "-m", "rtu", "-b", "19200", "-c", "2", "-1", dev["tty03"])
    assert re.findall(r"\[\d\]:\s+(\d+)", shown) == ["10", "258"]
