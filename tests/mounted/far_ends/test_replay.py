import json
import os
import select
import signal
import socket
import subprocess
from pathlib import Path

import pytest
import serial

from fusetty import Error, Replay
from fusetty.model.framing import Framing
from tests.mounted.tools import FUSETTY, PATIENCE, RAW, is_one_line_error, read_exactly, run, until

SAMPLES = Path(__file__).parents[2] / "unit/traces/captures"
FAST = f"{RAW} 115200"
CHAT = [(0, "tx", b"AT\r"), (0.01, "rx", b"OK\r"), (1, "tx", b"AT+CSQ\r"), (1.01, "rx", b"17\r")]


@pytest.fixture
def recording(tmp_path):
    def write(rows, format="115200 8N1"):
        """A row is a time and an event, then perhaps its data and another format."""
        with open(tmp_path / "recording", "w") as file:
            for when, name, *rest in rows:
                keys = {"data": rest[0].hex(), "format": [format, *rest[1:]][-1]} if rest else {}
                print(json.dumps({"time": when, "event": name, **keys}), file=file)
        return tmp_path / "recording"

    return write


def arrivals(trace):
    """When each byte began, by the simulation's clock. Load can delay only the first ones."""
    return [
        event["time"] + index * Framing.parse(event["format"]).duration
        for event in trace.read()
        if event["event"] == "rx"
        for index in range(len(event["data"]) // 2)
    ]


@pytest.mark.parametrize("speed", [1, 2])
def test_it_keeps_the_recordings_time(serial_port, tty, recording, speed):
    path = recording([(7, "open"), *((7.5 + n * 0.005, "rx", b"m") for n in range(401))])
    with serial_port.trace() as trace, Replay(serial_port, path, speed=speed) as replay:
        assert read_exactly(tty(serial_port, FAST), 401) == b"m" * 401 and replay.wait(PATIENCE)
        events = trace.read()
    opened = next(event["time"] for event in events if event["event"] == "open")
    played = [event["time"] - opened for event in events if event["event"] == "rx"]
    assert played[-1] == pytest.approx(2.5 / speed, rel=0.01)


def test_a_capture_of_single_bytes_keeps_its_time_and_survives_pyserials_flush(
    serial_port, tmp_path
):
    data = bytes(range(256)) * 30
    rows = "".join(f"{n / 5000},0x{byte:02X},,\n" for n, byte in enumerate(data))
    (tmp_path / "csv").write_text(f"Time [s],Value,Parity Error,Framing Error\n{rows}")
    with (
        serial_port.trace() as trace,
        Replay(serial_port, tmp_path / "csv"),
        serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as program,
    ):
        assert program.read(len(data)) == data
        times = arrivals(trace)
    assert times[-1] - times[-5001] == pytest.approx(1, rel=0.01)


def test_a_reply_is_timed_from_its_request(serial_port, tty, recording):
    fd, path = tty(serial_port, FAST), recording([(0, "tx", b"?"), (0.7, "rx", b"!")])
    with serial_port.trace() as trace, Replay(serial_port, path):
        assert not select.select([fd], [], [], 0.8)[0]
        os.write(fd, b"?")
        assert read_exactly(fd, 1) == b"!"
        asked, answered = (event["time"] for event in trace.read() if "data" in event)
    assert answered - asked == pytest.approx(0.7, rel=0.01)


def test_a_loop_keeps_the_rhythm_of_the_fixes(serial_port, tty):
    log, fd = SAMPLES / "fixes.nmea", tty(serial_port, f"{RAW} 921600")
    once = b"".join(line + b"\r\n" for line in log.read_bytes().splitlines()[3:])
    with serial_port.trace() as trace, Replay(serial_port, log, speed=5, loop=True) as replay:
        assert read_exactly(fd, 2 * len(once)) == 2 * once and not replay.wait(0)
        times = arrivals(trace)
    last_fix = once.rindex(b"$GPGGA")
    assert times[len(once)] - times[last_fix] == pytest.approx(0.2, rel=0.01)
    assert times[len(once) + last_fix] - times[last_fix] == pytest.approx(0.8, rel=0.01)


def test_a_second_session_waits_for_the_second_open(dev, recording):
    port = dev.add_port(settings=FAST)
    path = recording([(0, "open"), (0, "rx", b"1"), (1, "close"), (90, "open"), (90, "rx", b"2")])
    with Replay(port, path) as replay:
        for wanted in (b"1", b"2"):
            with open(port.path, "rb", buffering=0) as program:
                assert read_exactly(program.fileno(), 1) == wanted
        assert replay.wait(PATIENCE)


def test_it_is_the_device_across_a_cable(serial_pair, tty, recording):
    fd = tty(serial_pair[0], FAST)
    with Replay(serial_pair[1], recording(CHAT), check=True, own_format=True) as replay:
        os.write(fd, b"AT\rAT+CSQ\r")
        assert read_exactly(fd, 6) == b"OK\r17\r" and replay.wait(PATIENCE)


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        (
            b"AT\rAT+CGMI\r",
            r'byte 8, the recording has "AT\rAT+CSQ\r" but the program sent "AT\rAT+CG',
        ),
        (b"AT\r", r'the program sent "AT\r" and no more'),
        (b"AT\rAT+CSQ\rATH\r", r'byte 11, the recording has "AT\rAT+CSQ\r" and no more but'),
    ],
)
def test_check_hears_all_that_was_written_in_the_block(serial_port, tty, recording, sent, message):
    fd = tty(serial_port, RAW)
    with pytest.raises(Error) as failure, Replay(serial_port, recording(CHAT), check=True):
        os.write(fd, sent)
    assert message in str(failure.value)


def test_check_frees_a_driver_that_waits_for_ever(serial_port, tty, recording):
    fd = tty(serial_port, RAW)
    with pytest.raises(Error, match="at byte 2"), Replay(serial_port, recording(CHAT), check=True):
        os.write(fd, b"A?\r")
        os.read(fd, 1)


def test_check_does_not_hide_the_tests_own_failure(serial_port, recording):
    with pytest.raises(KeyError), Replay(serial_port, recording(CHAT), check=True):
        raise KeyError


def test_a_umockdev_script_with_its_fuzz_in_a_loop(serial_port, tty):
    fd = tty(serial_port, FAST)
    with Replay(serial_port, SAMPLES / "modem.script", check=True, loop=True):
        for second in (b" AT\r", b" AX\r"):
            os.write(fd, b"ATI\r" + second)
            assert read_exactly(fd, 24) == b'\r\nModem, "v1"; ^\0\r\nOK \r\n'


@pytest.mark.parametrize(
    ("sent", "status"), [(b"AT\rAT+CSQ\r", 0), (b"AT\rX", 1), (b"AT\r", 1), (b"AT\rAT+CSQ\r.", 1)]
)
def test_the_command_exits_with_the_verdict(dev, spawn, recording, sent, status):
    port = dev.add_port(settings=FAST)
    replay = spawn(*FUSETTY, "replay", "--check", recording(CHAT), port, stderr=subprocess.PIPE)
    replay.stdout.readline()
    Path(port).write_bytes(sent)
    assert replay.wait(PATIENCE) == status
    assert replay.stderr.read().count(b"the recording has") == status


def test_a_check_that_is_stopped_early_has_not_passed(serial_port, spawn, recording):
    replay = spawn(*FUSETTY, "replay", "--check", recording(CHAT), serial_port)
    replay.stdout.readline()
    replay.send_signal(signal.SIGTERM)
    assert replay.wait(PATIENCE) == 1


@pytest.mark.parametrize("options", [{"own_format": True}, {"format": "4800 8N1"}])
@pytest.mark.parametrize("speed", [4800, 9600])
def test_a_wrong_speed_garbles(serial_port, tty, recording, options, speed):
    fd, path = tty(serial_port, f"{RAW} {speed}"), recording([(0, "rx", b"hello")], "4800 8N1")
    with Replay(serial_port, path, **options):
        assert (read_exactly(fd, 5) == b"hello") == (speed == 4800)


def test_its_own_format_changes_where_the_recordings_does(serial_port, recording):
    rows = [(0, "tx", b"fast"), (0.1, "rx", b"ok"), (1, "tx", b"?", "57600 8N1")]
    path = recording([*rows, (1.1, "rx", b"!", "57600 8N1")], "9600 8N1")
    with (
        serial.Serial(serial_port.path, 9600, timeout=PATIENCE) as program,
        Replay(serial_port, path, own_format=True, check=True),
    ):
        program.write(b"fast")
        assert program.read(2) == b"ok"
        program.baudrate = 57600
        program.write(b"?")
        assert program.read(1) == b"!"


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("--own-format", "does not say its line format; give --format"),
        ("--speed=nan", "use a factor from"),
        ("--rx=TX", "unknown analyzer 'TX'"),
    ],
)
def test_refusals(serial_port, arguments, phrase):
    done = run(*FUSETTY, "replay", SAMPLES / "logic2-hex.csv", serial_port, arguments)
    assert is_one_line_error(done, phrase)


@pytest.mark.heavy
def test_gpsd_gets_a_fix_from_an_nmea_log(dev, spawn, tmp_path):
    port = dev.add_port(settings="4800")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    log = SAMPLES / "fixes.nmea"
    spawn(*FUSETTY, "replay", "--loop", "--own-format", log, port).stdout.readline()
    # gpsd would also publish its fixes in the machine's shared memory, and on its D-Bus.
    apart = ["unshare", "--ipc", *(["--map-current-user"] if os.geteuid() else [])]
    apart += ["env", f"DBUS_SYSTEM_BUS_ADDRESS=unix:path={tmp_path}/no-bus"]
    spawn(*apart, *FUSETTY, "run", "--", "gpsd", "-N", "-n", "-b", "-S", str(address[1]), port)
    with socket.socket() as client:
        until(lambda: client.connect_ex(address) == 0)
        client.sendall(b'?WATCH={"enable":true,"json":true}\n')
        with client.makefile() as reports:
            fix = next(r for r in map(json.loads, reports) if r.get("mode") == 3 and "lat" in r)
    assert (fix["lat"], fix["lon"]) == pytest.approx((48.1173, 11.516667))
