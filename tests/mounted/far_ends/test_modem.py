"""The modem on a real port. tests/unit/far_ends/hayes/ holds it to V.250."""

import os
import subprocess
import termios

import pytest
import serial

import fusetty
from tests.mounted.tools import FUSETTY, RAW, output, read_exactly, read_through, stty, until

CHAT = "/usr/sbin/chat"


def say(fd, text, until_seen=b"OK\r\n"):
    os.write(fd, text)
    return read_through(fd, until_seen)


@pytest.fixture
def modem(serial_port):
    with fusetty.Modem(serial_port, {"555-1": bytes.upper, "5552": "BUSY"}) as modem:
        yield modem


@pytest.fixture
def fd(modem, tty):
    return tty(modem.port, f"{RAW} 115200")


def test_chat_dials(fd, serial_port):
    dial = [CHAT, "-t", "10", "ABORT", "BUSY", "", "ATZ", "OK"]
    assert subprocess.run([*dial, "ATDT5552", "CONNECT"], stdin=fd, stdout=fd).returncode == 4
    assert not serial_port.dcd
    assert subprocess.run([*dial, "ATDT555-1", "CONNECT"], stdin=fd, stdout=fd).returncode == 0
    assert serial_port.dcd and say(fd, b"hello", b"HELLO")


def test_commands(fd):
    assert say(fd, b"ate0 s0=2\r") == b"ate0 s0=2\r\r\nOK\r\n"
    assert say(fd, b"ATS0?\r") == say(fd, b"A/") == b"\r\n002\r\n\r\nOK\r\n"
    assert say(fd, b"ATQ0 V1 E0 S0=0 &C1 &D2 +FCLASS=0\r", b"K\r\n") == b"\r\nOK\r\n"
    assert say(fd, b"AT" + b"E0" * 200 + b"\r", b"R\r\n") == b"\r\nERROR\r\n"


def test_the_escape(fd, serial_port):
    say(fd, b"ATS12=5D9\r", b"CONNECT 115200\r\n")  # which takes longer than that guard time
    assert say(fd, b"+++") == b"+++\r\nOK\r\n"
    say(fd, b"ATO\r\n", b"CONNECT 115200\r\n")
    assert (say(fd, b"+++"), serial_port.dcd) == (b"+++\r\nOK\r\n", True)
    say(fd, b"ATH\r")
    assert not serial_port.dcd


def test_it_rings_answers_and_hangs_up_on_dtr(modem, fd, serial_port):
    modem.ring()
    read_through(fd, b"RING\r\n")
    say(fd, b"ATA\r\n", b"CONNECT 115200\r\n")
    assert serial_port.dcd and serial_port.status()["counters"]["ri"] and not serial_port.ri
    assert say(fd, b"x", b"x") == b"x"
    output(*FUSETTY, "stty", "-dtr", stdin=fd)
    assert (read_through(fd, b"OK\r\n"), serial_port.dcd) == (b"\r\nOK\r\n", False)


def test_it_does_not_answer_while_dtr_is_low(modem):
    with serial.Serial(modem.port.path, timeout=15) as line:
        line.write(b"ATE0S0=1\r")
        line.read_until(b"OK\r\n")
        line.dtr = False
        modem.ring()
        assert line.read(16) == b"\r\nRING\r\n" * 2
        line.dtr = True
        assert line.read_until(b"9600\r\n").endswith(b"CONNECT 9600\r\n")


def test_the_next_program_hears_nothing_of_the_call_before(modem):
    for _ in range(3):
        with serial.Serial(modem.port.path, timeout=15) as line:
            line.write(b"ATD1\r")
            assert line.read_until(b"9600\r\n") == b"ATD1\r\r\nCONNECT 9600\r\n"


def test_a_fixed_rate_garbles_any_other(fd):
    say(fd, b"ATE0+IPR=57600\r")
    os.write(fd, b"ATS0=1\r")
    termios.tcdrain(fd)
    stty(fd, "57600")
    assert say(fd, b"\rATS0?\r") == b"\r\n000\r\n\r\nOK\r\n"


def test_a_format_of_its_own(dev, tty, spawn):
    port = dev.add_port()
    spawn(*FUSETTY, "modem", port, "--format", "19200,7,E,1").stdout.readline()
    assert port.status()["format"] == "19200 7E1"
    assert b"+IPR: 19200\r\n\r\n+ICF: 5,1" in say(tty(port, f"{RAW} 19200 7E1"), b"AT+IPR?;+ICF?\r")


def test_it_is_the_device_at_one_end_of_a_cable(serial_pair):
    near, far = serial_pair
    with fusetty.Modem(far), serial.Serial(near.path, 57600, timeout=15) as line:
        assert not line.cd
        line.write(b"ATD1\r")
        assert line.read_until(b"57600\r\n").endswith(b"CONNECT 57600\r\n") and line.cd
        line.write(b"echo")
        assert line.read(4) == b"echo"
        line.dtr = False
        assert (line.read(6), line.cd) == (b"\r\nOK\r\n", False)


@pytest.mark.parametrize("cable", ["three-wire", "rs485"])
def test_and_of_one_with_no_handshake(dev, tty, cable):
    near, far = dev.add_cable(cable, 2)
    with fusetty.Modem(far):
        say(fd := tty(near, RAW), b"ATE0\r")
        assert say(fd, b"ATD1\r", b"9600\r\n") and say(fd, b"x", b"x") == b"x"


def test_it_hears_all_before_its_block_ends_and_releases_the_lines(serial_port, tty):
    heard, fd = [], tty(serial_port, RAW)
    with fusetty.Modem(serial_port, {"1": heard.append}):
        say(fd, b"AT&S1D1\r", b"CONNECT 9600\r\n")
        os.write(fd, b"last words")
    assert (b"".join(heard), serial_port.status()["forced"]) == (b"last words", [])


def test_two_modems_call_each_other_from_the_shell(dev, tty, spawn):
    ports = dev.add_port(), dev.add_port()
    modems = spawn(*FUSETTY, "modem", *ports)
    assert [modems.stdout.readline() for _ in ports][1].endswith(b"has the number 2\n")
    caller, called = (tty(port, RAW) for port in ports)
    say(called, b"ATS0=1\r")
    say(caller, b"ATD2\r", b"CONNECT 9600\r\n")
    read_through(called, b"CONNECT 9600\r\n")
    os.write(caller, b"hello")
    assert read_exactly(called, 5) == b"hello"
    ports[0].hangup()
    read_through(called, b"NO CARRIER\r\n")
    modems.terminate()
    assert modems.wait() == 0


@pytest.mark.fusetty(pacing=False)
def test_cts_holds_a_program_that_does_not_read(fd, serial_port):
    stty(fd, "crtscts")
    say(fd, b"ATD9\r", b"CONNECT 115200\r\n")
    os.set_blocking(fd, False)
    sent = 0

    def is_held():
        nonlocal sent
        try:
            sent += os.write(fd, bytes(65536))
        except BlockingIOError:
            return not serial_port.cts

    until(is_held)
    assert read_exactly(fd, sent) == bytes(sent)
    until(lambda: serial_port.cts)


@pytest.mark.parametrize(("entry", "phrase"), [("BUZY", "BUSY"), (b"hello", "a function")])
def test_a_bad_phonebook_is_refused(serial_port, entry, phrase):
    with pytest.raises(fusetty.Error, match=phrase):
        fusetty.Modem(serial_port, {"1": entry})


def test_a_dropped_call_hangs_up_a_program_that_heeds_the_carrier(modem):
    with serial.Serial(modem.port.path, timeout=20) as line:
        line.write(b"ATDT5551234\r")
        assert line.read_until(b"CONNECT 9600\r\n").endswith(b"9600\r\n") and line.cd
        modes = termios.tcgetattr(line)
        modes[2] &= ~termios.CLOCAL
        termios.tcsetattr(line, termios.TCSANOW, modes)
        modem.drop_call()
        with pytest.raises(serial.SerialException):
            line.read(100)
