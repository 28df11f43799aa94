"""Devices from files, at work. tests/released/ has a conversation that uses every key."""

import os
import signal
import subprocess

import pytest
import serial

import fusetty
from fusetty import Responder
from tests.mounted.far_ends.test_surprises import talk
from tests.mounted.tools import (
    FUSETTY,
    PATIENCE,
    RAW,
    output,
    read_exactly,
    read_through,
    run,
    until,
)

SUPPLY = """
version = 1
terminator = "\\n"
unsolicited = ["ALARM ${volts}\\n"]
reboot = "UP\\n"
values.volts = { initial = 1, min = 0, max = 30 }

[[reply]]
to = "SET ${volts}"
send = "OK\\n"
rare = ["NOT ${volts}\\n"]
error = "STILL ${volts}\\n"

[[reply]]
to = "GET"
send = "${volts}\\n"
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "device.toml").write_text(text)
        return tmp_path / "device.toml"

    return save


def test_each_device_has_values_of_its_own_which_a_test_may_change(serial_port, saved):
    first, second = (Responder.load(serial_port, saved(SUPPLY), strict=True) for _ in "12")
    first.values["volts"] = 7
    talk(serial_port, first, [(b"SET 31\n", b"STILL 7\n"), (b"SET 2\nGET\n", b"OK\n2\n")])
    assert (first.values["volts"], second.values["volts"]) == (2, 1)
    for name, value, complaint in (("volt", 1, "use volts"), ("volts", "1", "from 0 up to 30")):
        with pytest.raises(fusetty.Error, match=complaint):
            first.values[name] = value


def test_surprises_leave_the_values_as_a_real_device_would(serial_port, saved):
    def converse(to_set, to_get, *wanted):
        device = Responder.load(serial_port, saved(SUPPLY))
        return talk(serial_port, device, [(b"SET 5\n", to_set), (b"GET\n", to_get)], *wanted)

    cases = converse(b"OK\n", b"5\n")
    assert (
        cases["rare-0-0"].sentence == r'the device replied "NOT 5\n" to "SET 5" in place of "OK\n"'
    )
    converse(b"NOT 5\n", b"1\n", cases["rare-0-0"])
    converse(b"OK\nUP\n", b"1\n", cases["reboot-behind-0"])
    converse(b"OK\nALARM 5\n", b"5\n", cases["unsolicited-behind-0-0"])


def test_with_no_framing_a_request_matches_anywhere_and_a_subclass_is_kept(serial_port, saved):
    class Counting(Responder):
        closes = 0

        def on_close(self):
            self.closes += 1

    file = saved('version = 1\n[[reply]]\nto = { hex = "05" }\nturns = ["a", "b"]')
    talk(serial_port, device := Counting.load(serial_port, file), [(b"x\5\5\5", b"abb")])
    assert device.closes == 1


def test_strict_names_the_reply_that_was_never_asked_for(serial_port, saved):
    with pytest.raises(fusetty.Error, match=r"strict: the reply to 'SET \$\{volts\}' was never"):
        device = Responder.load(serial_port, saved(SUPPLY), strict=True)
        talk(serial_port, device, [(b"GET\n", b"1\n")])


def test_a_stream_runs_for_each_program_while_its_condition_holds(serial_port, saved):
    file = saved(
        'version = 1\nterminator = "\\n"\nvalues.on = true\n'
        'stream = [{ every = 0.002, turns = ["a", "b"], when.on = true }]\n'
        'reply = [{ to = "STOP", send = [{ set.on = false }, "."] }]'
    )
    with Responder.load(serial_port, file) as device:
        for _ in range(2):
            with serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as line:
                assert line.read(4) in (b"abab", b"baba")
                line.write(b"STOP\n")
                line.read_until(b".")
                line.write(b"STOP\n")
                assert line.read(1) == b"."
                device.values["on"] = True
                assert line.read(2) == b"ab"
            until(lambda: not device._file_device._streams)


def test_a_meter_that_changes_speed(serial_port, saved):
    file = saved(
        'version = 1\nformat = "1200 7E1"\n[[reply]]\nto = "?"\n'
        'send = ["A", { format = "9600 7E1" }]\n[[reply]]\nto = "!"\nsend = "DATA"'
    )
    with (
        Responder.load(serial_port, file),
        serial.Serial(serial_port.path, 1200, 7, "E", timeout=PATIENCE) as line,
    ):
        line.write(b"?")
        assert line.read(1) == b"A"
        line.baudrate = 9600
        line.write(b"!")
        assert line.read(4) == b"DATA"


class TestTheCommand:
    def test_it_answers_and_says_what_matched_nothing(self, serial_port, saved, tty, spawn):
        process = spawn(*FUSETTY, "respond", saved(SUPPLY), serial_port, stderr=subprocess.PIPE)
        assert process.stdout.readline() == f"responding on {serial_port.name}\n".encode()
        os.write(fd := tty(serial_port, f"{RAW} 115200"), b"\x1b[2J\nGET\n")
        assert read_exactly(fd, 2) == b"1\n"
        process.terminate()
        assert (process.wait(), process.stderr.read()) == (0, b'no reply matched "\\x1b[2J"\n')

    def test_a_daemon(self, serial_port, saved, tty):
        said = output(*FUSETTY, "respond", "--daemon", saved(SUPPLY), serial_port)
        try:
            os.write(fd := tty(serial_port, f"{RAW} 115200"), b"what\nSET 9\nGET\n")
            assert read_through(fd, b"9\n") == b"OK\n9\n"
        finally:
            os.kill(int(said.split()[-1]), signal.SIGTERM)
        until(lambda: not serial_port.status()["far_ends"])

    def test_a_mistake_is_one_line(self, serial_port, saved):
        file = saved(SUPPLY + "sned = 1")
        done = run(*FUSETTY, "respond", "--daemon", file, serial_port)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert done.stderr.startswith(f"fusetty: {file}, line 17: reply[2].sned: unknown key")


@pytest.mark.parametrize("kind", [fusetty.Modem, fusetty.Replay, fusetty.Modbus])
def test_only_a_responder_is_loaded_from_a_file(serial_port, tmp_path, kind):
    (tmp_path / "supply.toml").write_text(SUPPLY)
    with pytest.raises(fusetty.Error, match="takes no responder file"):
        kind.load(serial_port, tmp_path / "supply.toml")
