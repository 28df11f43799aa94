"""Logs that real tools have just written, played back to the program that they recorded."""

import os
import sys

import pytest

from fusetty import Replay, Responder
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
        "strace": ["strace", "-ftT", "-s99", "-o", log, *program, serial_port.path],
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
