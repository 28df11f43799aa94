"""Recording once and testing for ever. The real device is a port of another mount, or a pty."""

import os
import re
import signal
import subprocess
import sys

import pytest

from fusetty import Replay, Responder
from tests.mounted.tools import FUSETTY, output, read_exactly, run, until

DRIVER = """
import serial, sys
with serial.Serial(sys.argv[1], 19200, parity="E", timeout=20) as line:
    line.write(b"ID?\\n")
    print(line.readline(), flush=True)
    if "more" in sys.argv:
        line.read()
"""
PYTHON = sys.executable, "-c"
REPLIES = {b"ID?\n": b"meter\n"}


def said(path):
    """Without the pauses, some of which a busy machine may have put within a message."""
    return re.sub(
        r" \+[\d.]+", "", re.sub(r'(?m)^(rx .*\w)"\nrx \S+ "', r"\1", path.read_text())
    ).splitlines()


def test_settings_lines_and_breaks_pass_through(serial_port, tmp_path):
    program = DRIVER + "    line.rts = False; line.send_break(0.01); line.write(b'X'); line.read()"
    program += "; print(line.ri, line.dsr)"
    serial_port.dsr = False
    file, heard = tmp_path / "meter.txt", []
    with Responder(serial_port, REPLIES, format="19200 8E1") as device:
        device.on_break = lambda: (
            heard.append(serial_port.rts),
            device.set_line("ri", True),
            device.send(b"!"),
        )
        command = "record", serial_port.path, file, "--", *PYTHON, program, serial_port.path
        assert output(*FUSETTY, *command).split() == [r"b'meter\n'", "True", "False"]
    assert heard == [False]
    wanted = [
        "open",
        "format 19200 8E1",
        r'tx "ID?\n"',
        r'rx "meter\n"',
        "break 1",
        "ri 1",
        "close",
    ]
    assert [line for line in said(file) if line in wanted] == wanted
    serial_port.dsr = None
    with Replay(serial_port, file, check=True, own_format=True):
        assert output(*PYTHON, program, serial_port.path).split() == [
            r"b'meter\n'",
            "True",
            "False",
        ]


@pytest.mark.heavy
def test_a_program_finds_the_device_at_its_own_name_with_its_settings(add_port, tmp_path):
    port, file = add_port(settings="raw -echo 2400"), tmp_path / "meter.txt"
    script = "exec 3<>/dev/ttyMETER0; echo 'ID?' >&3; head -n 1 <&3"
    outer = "run", "--mount", port._mount, f"--alias=/dev/ttyMETER0={port.name}", "--"
    record = "record", "/dev/ttyMETER0", file, "--", "sh", "-c", script.replace("M", "'M'")
    with Responder(port, REPLIES, format="2400 8N1"):
        assert output(*FUSETTY, *outer, *FUSETTY, *record) == "meter\n"
    assert {"format 2400 8N1", r'rx "meter\n"'} <= set(said(file))


@pytest.mark.parametrize("end", ["Ctrl-C", pytest.param("unplug", marks=pytest.mark.heavy)])
def test_all_is_there_after(serial_port, tmp_path, end):
    file = tmp_path / "meter.txt"
    command = *FUSETTY, "record", serial_port.path, file, "--", *PYTHON, DRIVER, "{port}", "more"
    with (
        Responder(serial_port, REPLIES),
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
    ):
        assert process.stdout.readline()
        serial_port.unplug() if end == "unplug" else os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == (1 if end == "unplug" else -signal.SIGINT)
    assert r'rx "meter\n"' in said(file)
    if end == "unplug":
        serial_port.plug()
        with Replay(serial_port, file, check=True):
            assert "SerialException" in run(*PYTHON, DRIVER, serial_port.path, "more").stderr


@pytest.mark.heavy
def test_a_pty_will_do_and_the_file_is_written_as_it_goes(tmp_path):
    file, (master, slave) = tmp_path / "meter.txt", os.openpty()
    name, driver = os.ttyname(slave), DRIVER.replace('"E"', '"N"')
    command = *FUSETTY, "record", name, file, "--", *PYTHON, driver, name, "more"
    with subprocess.Popen(command) as process:
        assert read_exactly(master, 4) == b"ID?\n"
        os.write(master, b"meter\n")
        until(lambda: file.exists() and "meter" in file.read_text())
        os.write(master, b"!")
    os.close(master), os.close(slave)
    assert process.returncode == 0


@pytest.mark.heavy
def test_no_file_is_lost_by_a_mistake(serial_port, tmp_path):
    for content, device, message in (
        ("fusetty recording 1\n", serial_port.path, "the command did not open"),
        ("fusetty recording 1\n", tmp_path / "absent", "check the device's path"),
        ("notes\n", serial_port.path, "is not a recording"),
    ):
        (file := tmp_path / "file").write_text(content)
        done = run(*FUSETTY, "record", device, file, "--", "true")
        assert (done.returncode, message in done.stderr, file.read_text()) == (1, True, content)


def test_a_recording_becomes_a_responder_file(serial_port, tmp_path):
    (log := tmp_path / "log").write_text("TX: b'ID?\\n'\nRX: b'meter\\n'\n")
    output(*FUSETTY, "trace", "--load", log, "--responder", toml := tmp_path / "meter.toml")
    with Responder.load(serial_port, toml):
        assert output(*PYTHON, DRIVER, serial_port.path) == "b'meter\\n'\n"
