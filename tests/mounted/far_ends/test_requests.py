"""`requests` tells what any Responder has heard, so that a check of it can fail."""

import serial

import fusetty


def test_a_modem_lists_its_command_lines(serial_port):
    with fusetty.Modem(serial_port) as modem, serial.Serial(serial_port.path, timeout=10) as line:
        for command in b"ate0\r", b"ATS0=2\r":
            line.write(command)
            assert line.read_until(b"OK\r\n").endswith(b"OK\r\n")
    assert modem.requests == [b"ATE0", b"ATS0=2"]


def test_a_replay_lists_what_the_program_sent(serial_port, tmp_path):
    (log := tmp_path / "debug.log").write_text("TX: 01 02\nRX: 0a\nTX: 03\nRX: 0b\n")
    with (
        fusetty.Replay(serial_port, log) as replay,
        serial.Serial(serial_port.path, timeout=10) as line,
    ):
        for request, reply in (b"\x01\x07", b"\x0a"), (b"\x03", b"\x0b"):
            line.write(request)
            assert line.read(1) == reply
    assert replay.requests == [b"\x01\x07", b"\x03"]
