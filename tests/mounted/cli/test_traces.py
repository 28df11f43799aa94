import os
import re
import select
import signal
import subprocess
import termios
from pathlib import Path

import pytest

import fusetty
import tests.released
from tests.mounted.tools import (
    FUSETTY,
    RAW,
    is_one_line_error,
    output,
    read_exactly,
    read_through,
    run,
)

VERSION_1 = Path(tests.released.__file__).with_name("trace-v1.jsonl")
TRACE = [*FUSETTY, "trace"]


def decoded(vcd, options, annotation):
    lines = output(
        "sigrok-cli",
        "-I",
        "vcd",
        "-i",
        vcd,
        "-P",
        f"uart:rx=rx:tx=tx:{options}",
        "-A",
        f"uart={annotation}",
    )
    return [line.partition(": ")[2] for line in lines.splitlines()]


@pytest.mark.parametrize(
    ("pacing", "words", "options"),
    [
        (True, "9600 8N1", "baudrate=9600"),
        (True, "1000000 7O2", "baudrate=1000000:data_bits=7:parity=odd"),
        (False, "115200 8E1", "baudrate=115200:parity=even"),
    ],
)
@pytest.mark.heavy
def test_sigrok_reads_the_vcd_back_to_the_same_bytes(
    dev, tty, spawn, tmp_path, pacing, words, options
):
    port, data = dev.add_port(pacing=pacing), bytes(range(128))
    files = ["--save", tmp_path / "saved", "--vcd", tmp_path / "live.vcd"]
    tracer = spawn(*TRACE, port, *files, stderr=subprocess.PIPE)
    tracer.stderr.readline()
    fd = tty(port, f"{RAW} {words}")
    os.write(fd, data[:50])
    os.write(fd, data[50:])
    port.send(data[::-1])
    termios.tcdrain(fd)
    tracer.send_signal(signal.SIGINT)
    shown = tracer.communicate()[0].decode()
    assert tracer.returncode == 0 and shown.replace("\n", "").isprintable()
    loaded = output(*TRACE, "--load", tmp_path / "saved", "--vcd", tmp_path / "later.vcd")
    # A live trace may end a message early, when a busy machine makes it wait.
    assert re.sub(".* [tr]x .*\n", "", loaded) == re.sub(".* [tr]x .*\n", "", shown)
    assert (tmp_path / "later.vcd").read_text() == (tmp_path / "live.vcd").read_text()
    for pin, wanted in (("tx", data), ("rx", data[::-1])):
        assert (
            bytes.fromhex("".join(decoded(tmp_path / "live.vcd", options, f"{pin}-data"))) == wanted
        )
    assert decoded(tmp_path / "live.vcd", options, "rx-warnings:tx-warnings:rx-parity-err") == []


def test_a_live_dialogue_needs_no_further_event_to_appear(serial_port, tty, spawn):
    fd = tty(serial_port, f"{RAW} 115200")
    tracer = spawn(*TRACE, serial_port, stderr=subprocess.PIPE)
    tracer.stderr.readline()
    os.write(fd, b"AT\r")
    read_through(tracer.stdout.fileno(), b'tx       "AT\\r"\n')
    serial_port.dcd = False
    assert read_through(tracer.stdout.fileno(), b"\n").split()[1:] == [b"dcd", b"0"]


def test_a_version_1_file_opens_whole(tmp_path):
    shown = output(*TRACE, "--load", VERSION_1, "--vcd", tmp_path / "v.vcd").splitlines()
    assert (len(shown), shown[3:6]) == (
        8,
        [
            r'    2.510000  tx       "?\r"',
            "    2.520000  rx       1b 5b ff",
            "    2.530000  rx       41!  (! parity error)",
        ],
    )
    assert decoded(tmp_path / "v.vcd", "baudrate=9600:parity=even", "rx-parity-err") == [
        "Parity error"
    ]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ('{"fusetty_trace": 2}', "line 1: this fusetty reads version 1"),
        ('{"time": 1, "eve', "cut short"),
        ("", "is empty"),
    ],
)
def test_a_bad_file(tmp_path, content, phrase):
    (tmp_path / "t").write_text(content)
    assert is_one_line_error(run(*TRACE, "--load", tmp_path / "t"), phrase)
    assert is_one_line_error(
        run(*TRACE, "--load", tmp_path / "t", "--save", tmp_path / "t"), "named twice"
    )


def test_a_replay_keeps_in_step_with_the_program(serial_port, tty, spawn):
    replay = spawn(*FUSETTY, "replay", VERSION_1, serial_port)
    replay.stdout.readline()
    fd = tty(serial_port, f"{RAW} 8E1 inpck parmrk")
    assert not select.select([fd], [], [], 0.2)[0]
    os.write(fd, b"?\r")
    assert read_exactly(fd, 7) == b"\x1b[\xff\xff\xff\0A"
    assert (replay.wait(), serial_port.dsr) == (0, False)


def test_what_was_recorded_is_replayed(dev, tty, tmp_path):
    recorded, again, data = dev.add_port(settings=RAW), dev.add_port(settings=RAW), os.urandom(300)
    trace = tty(dev.path / "ctl" / recorded.name / "trace", flags=os.O_RDONLY)
    tty(recorded)
    recorded.send(data)
    (tmp_path / "plain").write_bytes(os.read(trace, 100000))
    with fusetty.Replay(again, tmp_path / "plain") as replay:
        assert (read_exactly(tty(again), 300), replay.wait(10)) == (data, True)
