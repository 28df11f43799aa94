"""Logs that real tools have just written, played back to the program that they recorded."""

import os
import sys

import pytest

from fusetty import Error, Replay, Responder
from tests.mounted.tools import FUSETTY, RAW, output, read_exactly, run

ASK, ANSWER = bytes(range(40)), b'41 00 "\\\xff\r\n'
PROGRAM = f"""
import serial, sys
with serial.serial_for_url(sys.argv[1], 115200, timeout=20) as line:
    line.write({ASK!r})
    print(line.readline().hex())
"""
SOCAT = 'socat -x -t 20 - "$0",raw,echo=0,readbytes={} <"$1" 2>"$2"'


@pytest.mark.parametrize("tool", ["spy", "strace", "socat"])
def test_a_tools_log_is_a_regression_test(serial_port, tmp_path, tool):
    log, program = tmp_path / "log", [sys.executable, "-c", PROGRAM]
    (tmp_path / "ask").write_bytes(ASK)
    recorders = {
        "spy": [*program, f"spy://{serial_port.path}?file={log}&color"],
        "strace": ["strace", "-frTYin", "-s99", "-o", log, *program, serial_port.path],
        "socat": [
            "sh",
            "-c",
            SOCAT.format(len(ANSWER)) + " >/dev/null",
            serial_port.path,
            tmp_path / "ask",
            log,
        ],
    }
    with Responder(serial_port, {ASK: ANSWER}):
        output(*recorders[tool])
    with Replay(serial_port, log, check=True, rx="<" if tool == "socat" else None):
        assert output(*program, serial_port.path).strip() == ANSWER.hex()


def test_an_answer_ends_when_the_log_has_it(serial_port, tmp_path, tty):
    (tmp_path / "log").write_text(f"10:00:00.000 TX {'0a' * 48}\n10:00:01.000 RX {'0b' * 96}\n")
    fd = tty(serial_port, f"{RAW} 9600")
    with serial_port.trace() as trace, Replay(serial_port, tmp_path / "log"):
        os.write(fd, bytes(48))
        read_exactly(fd, 96)
        starts = {event["event"]: event["time"] for event in reversed(trace.read())}
    assert starts["rx"] + 0.1 - starts["tx"] == pytest.approx(1, abs=0.002)


def test_the_commands_say_how_many_lines_were_used(tmp_path):
    (tmp_path / "log").write_text("hello\n>> 0a\n<< 0b\n")
    done = run(*FUSETTY, "trace", "--load", tmp_path / "log")
    assert done.stderr == f"{tmp_path}/log: used 2 lines and skipped 1\n"


def test_raw_plays_any_file(serial_port, tmp_path, tty):
    (tmp_path / "file").write_bytes(data := b"\xff\xfe" + bytes(range(256)))
    fd = tty(serial_port, f"{RAW} 115200")
    output(*FUSETTY, "replay", "--raw", tmp_path / "file", serial_port.path)
    assert read_exactly(fd, len(data)) == data


def test_a_log_with_unread_data_is_shown_but_not_replayed(serial_port, tmp_path):
    (log := tmp_path / "log").write_text("TX: 0a 01\nRX: 0b\nlate 0c 0d 0e\n")
    shown = run(*FUSETTY, "trace", "--load", log)
    assert (shown.returncode, "line 3 ('late 0c 0d 0e')" in shown.stderr) == (0, True)
    with pytest.raises(Error, match=r"line 3.*--allow-skipped.*--pattern"):
        Replay(serial_port, log)
    with Replay(serial_port, log, allow_skipped=True) as replay:
        assert "line 3" in replay.summary


def test_a_log_with_no_replies_gives_a_warning(serial_port, tmp_path):
    (tmp_path / "log").write_text("TX: 0a 01\n")
    with pytest.warns(UserWarning, match="no replies"), Replay(serial_port, tmp_path / "log"):
        pass


MODBUS_CLIENT = """
import pymodbus, pymodbus.client, sys
pymodbus.pymodbus_apply_logging_config("DEBUG")
client = pymodbus.client.ModbusSerialClient(sys.argv[1], baudrate=19200, timeout=20)
print([client.read_holding_registers(0).registers for _ in range(2)])
"""


def test_the_log_of_pymodbuss_synchronous_client(serial_port, tmp_path):
    program = sys.executable, "-c", MODBUS_CLIENT, serial_port.path
    replies = [bytes.fromhex("010302002bf85b"), bytes.fromhex("01030200017984")]
    with Responder(serial_port, {(ask := bytes.fromhex("010300000001840a")): replies}):
        (tmp_path / "log").write_text(run(*program).stderr)
    with Replay(serial_port, tmp_path / "log") as replay:
        assert run(*program).stdout == "[[43], [1]]\n"
    assert replay.requests == [ask, ask]
    with pytest.raises(Error, match="cannot be checked"):
        Replay(serial_port, tmp_path / "log", check=True)
