import contextlib
import fcntl
import os
import random
import select
import signal
import socket
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest
import serial

from fusetty import Attach, Error, Responder
from fusetty.model import abi
from tests.mounted.tools import (
    FUSETTY,
    PATIENCE,
    RAW,
    is_one_line_error,
    read_exactly,
    read_through,
    run,
    stty,
    until,
)

FAST = f"{RAW} 115200"


@pytest.fixture
def server():
    """Bound, so that the address is ours, but not yet listening."""
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE)
        yield server


def address(server):
    return "{}:{}".format(*server.getsockname())


def brief(events, *names):
    """Data that follows data is joined."""
    seen = []
    for event in sorted(events, key=lambda event: event["time"]):
        if event["event"] not in names:
            continue
        if event["event"] not in ("tx", "rx"):
            seen.append((event["event"], event["value"]))
        else:
            before = seen.pop() if seen and isinstance(seen[-1], bytes) else b""
            seen.append(before + bytes.fromhex(event["data"]))
    return seen


def write_until_held_up(fd, data):
    os.set_blocking(fd, False)
    sent = 0
    while sent < len(data) and select.select([], [fd], [], 0.5)[1]:
        with contextlib.suppress(BlockingIOError):
            sent += os.write(fd, data[sent : sent + 65536])
    os.set_blocking(fd, True)
    return sent


# --device


def test_data_format_breaks_and_lines_reach_the_device_in_order(dev, tty):
    port, device = dev.add_port(settings=RAW), dev.add_port()
    with device.trace() as trace:
        with Attach(port, device=device):
            assert (device.dtr, device.rts) == (False, False)
            trace.read()
            fd = tty(port, "2400 7E2")
            os.write(fd, b"one\n\x11")
            termios.tcsendbreak(fd, 0)
            os.write(fd, b"two")
            termios.tcdrain(fd)
            stty(fd, "250000 8O1 crtscts")
            fcntl.ioctl(fd, abi.TIOCMBIC, abi.TIOCM_DTR.to_bytes(4, sys.byteorder))
            os.write(fd, bytes(range(256)))
        events = trace.read()
    assert brief(events, "tx", "dtr", "break") == [
        *(("dtr", 1), b"one\n\x11", ("break", 1), ("break", 0)),
        *(b"two", ("dtr", 0), bytes(range(256))),
    ]
    formats = [event["format"] for event in events if event["event"] == "tx"]
    assert list(dict.fromkeys(formats)) == ["2400 7E2", "250000 8O1"]
    began, ended = (event["time"] for event in events if event["event"] == "break")
    assert ended - began > 0.05


def test_data_errors_and_lines_come_from_the_device(dev, tty):
    port, device = dev.add_port(), dev.add_port()
    fd = tty(port, f"{FAST} 8E1 inpck parmrk")
    device.cts = False
    with Attach(port, device=device), port.trace() as trace:
        assert (port.dcd, port.cts) == (True, False)
        device.send(b"a\xff\0")
        device.parity_error(0x41)
        assert read_exactly(fd, 7) == b"a\xff\xff\0\xff\0A"
        for cause in (lambda: device.framing_error(0), device.send_break):
            cause()
            assert read_exactly(fd, 3) == b"\xff\0\0"
        device.overrun()
        device.cts, device.dsr, device.dcd, device.ri = True, False, False, True
        port.wait_for(cts=True, dsr=False, dcd=False, ri=True, timeout=PATIENCE)
        kinds = [event["kind"] for event in trace.read() if event["event"] == "error"]
    assert kinds == ["parity", "framing", "break", "overrun"]
    assert port.status()["forced"] == []


def test_short_pulses_are_not_missed(dev, tty):
    port, device = dev.add_port(), dev.add_port()
    tty(port)
    with Attach(port, device=device):
        for level in (False, True) * 10:
            device.dcd = level
        until(lambda: port.status()["counters"]["dcd"] == 20)


def test_the_devices_cts_holds_the_program(dev, tty):
    port, device = dev.add_port(), dev.add_port()
    fd = tty(port, f"{FAST} crtscts")
    with Attach(port, device=device):
        device.cts = False
        port.wait_for(cts=False, timeout=PATIENCE)
        os.write(fd, b"held")
        assert device.recv(timeout=0.2) == b""
        device.cts = True
        assert device.recv(4, PATIENCE) == b"held"


def test_bytes_held_in_the_devices_chip_hold_up_only_what_follows_them(dev):
    port, device = dev.add_port(), dev.add_port(adapter="cp210x")  # it has no TIOCSERGETLSR
    with Attach(port, device=device), serial.Serial(port.path, 300, rtscts=True) as program:
        program.write(b"x" * 8)
        program.dtr = False
        assert device.recv(1, PATIENCE) == b"x"
        device.cts = False
        device.send(b"y")
        assert program.read(1) == b"y"
        device.cts = True
        assert device.recv(7, PATIENCE) == b"x" * 7
        device.wait_for(dtr=False, timeout=PATIENCE)


def test_the_port_goes_and_returns_with_the_device(dev):
    port, device = dev.add_port(), dev.add_port()
    with Attach(port, device=device):
        for _ in range(2):
            with serial.Serial(port.path, 57600, timeout=PATIENCE) as program:
                program.write(b"hi")
                assert device.recv(2, PATIENCE) == b"hi"
                assert device.status()["settings"]["format"] == "57600 8N1" and device.dtr
                device.unplug()
                with pytest.raises(serial.SerialException):
                    program.read(1)
            until(lambda: not os.path.exists(port))
            device.plug()
            until(lambda: os.path.exists(port))


def test_with_a_format_the_device_keeps_it(dev, tty):
    port, device = dev.add_port(), dev.add_port()
    fd = tty(port, f"{RAW} 9600")
    with Attach(port, device=device, format="4800 8N1"):
        device.send(b"hello")
        assert read_exactly(fd, 5) != b"hello"
        assert device.status()["settings"]["format"] == "4800 8N1"


def test_a_kernel_pty_has_no_lines_and_will_do(serial_port, tty):
    master, slave = os.openpty()
    fd, found = tty(serial_port, FAST), termios.tcgetattr(slave)
    with open(master), open(slave):
        with Attach(serial_port, device=os.ttyname(slave)):
            os.write(master, b"\xff\r")
            os.write(fd, b"\n")
            assert (read_exactly(fd, 2), read_exactly(master, 1)) == (b"\xff\r", b"\n")
        assert termios.tcgetattr(slave) == found


def test_a_conversation_is_recorded_and_then_checked_without_the_device(dev, spawn, tmp_path):
    def driver(command):
        with serial.Serial(port.path, 115200, timeout=PATIENCE) as line:
            return [line.write(request) and line.readline() for request in (b"ATI\r", command)]

    port, device, saved = dev.add_port(), dev.add_port(), tmp_path / "session.jsonl"
    answers = {b"ATI": b"Modem 1\n", b"AT+CSQ": b"17\n"}
    with Responder(device, answers, terminator=b"\r", format="115200 8N1"):
        attach = spawn(*FUSETTY, "attach", port, "--device", device)
        assert attach.stdout.readline() == f"attached {device.path} to {port.name}\n".encode()
        tracer = spawn(*FUSETTY, "trace", port, "--save", saved, stderr=subprocess.PIPE)
        tracer.stderr.readline()
        assert driver(b"AT+CSQ\r") == list(answers.values())
        for process in (tracer, attach):
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 0
    dev.remove(device)
    replay = spawn(*FUSETTY, "replay", "--check", "--own-format", saved, port)
    replay.stdout.readline()
    assert driver(b"AT+CSQ\r") == list(answers.values()) and replay.wait(PATIENCE) == 0
    replay = spawn(*FUSETTY, "replay", "--check", saved, port, stderr=subprocess.PIPE)
    replay.stdout.readline()
    with pytest.raises(serial.SerialException):
        driver(b"AT+CREG?\r")
    assert replay.wait(PATIENCE) == 1 and rb'has "ATI\rAT+CSQ\r" but' in replay.stderr.read()


# --tcp


def test_tcp_reconnects_and_dcd_tells(serial_port, tty, server):
    fd = tty(serial_port, FAST)
    with Attach(serial_port, tcp=address(server)), serial_port.trace() as trace:
        assert not serial_port.dcd
        server.listen()
        for word in (b"first", b"again"):
            with server.accept()[0] as peer:
                os.write(fd, word)
                assert read_exactly(peer.fileno(), 5) == word
                peer.sendall(word * 100)
            assert read_exactly(fd, 500) == word * 100
        assert brief(trace.read(), "rx", "dcd")[:5] == [
            *(("dcd", 1), b"first" * 100, ("dcd", 0), ("dcd", 1), b"again" * 100)
        ]
    assert not serial_port.dcd


@pytest.mark.parametrize("opened", [0, 1])
def test_dcd_shows_at_whichever_end_of_a_cable_is_opened(serial_pair, server, opened):
    server.listen()
    with (
        Attach(serial_pair[0], tcp=address(server)),
        serial.Serial(serial_pair[opened].path) as program,
    ):
        assert program.cd


def test_what_either_side_sends_early_is_kept(serial_port, server):
    with Attach(serial_port, tcp=address(server)):
        with serial.Serial(serial_port.path) as program:
            program.write(b"early")
        server.listen()
        with server.accept()[0] as peer:
            assert read_exactly(peer.fileno(), 5) == b"early"
            peer.sendall(b"login:")
            with serial.Serial(serial_port.path, timeout=PATIENCE) as program:
                assert program.read(6) == b"login:"


# A command


def test_a_simulator_needs_no_flush(serial_port, spawn, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    simulator = "import sys\nprint('boot')\nfor line in sys.stdin: print(line.upper(), end='')"
    attach = spawn(*FUSETTY, "attach", serial_port, "--", sys.executable, "-c", simulator)
    attach.stdout.readline()
    with serial.Serial(serial_port.path, timeout=PATIENCE) as program:
        program.write(b"ping\n")
        assert program.read(10) == b"boot\nPING\n"
    attach.terminate()
    assert attach.wait(PATIENCE) == 0


@pytest.mark.parametrize("status", [0, 3])
def test_it_ends_with_the_command_once_its_output_has_arrived(serial_port, spawn, tty, status):
    command = ["sh", "-c", f"seq 300; exit {status}"]
    attach = spawn(*FUSETTY, "attach", serial_port, "--", *command, stderr=subprocess.PIPE)
    attach.stdout.readline()
    fd = tty(serial_port, FAST)
    assert attach.wait(PATIENCE) == bool(status)
    assert read_through(fd, b"300\n").split() == [b"%d" % n for n in range(1, 301)]
    assert (b"exited with status 3" in attach.stderr.read()) == bool(status)


def test_raising_dtr_restarts_the_command_and_its_children(serial_port):
    command = ["sh", "-c", "sleep 100 & echo $!; wait"]

    def is_running(pid):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            return ") Z" not in Path(f"/proc/{pid}/stat").read_text()

    with (
        Attach(serial_port, command=command, reset_on="dtr"),
        serial.Serial(serial_port.path, 115200, timeout=PATIENCE) as program,
    ):
        first = int(program.readline())
        program.dtr = False
        assert is_running(first)
        program.dtr = True
        second = int(program.readline())
        assert is_running(second) and until(lambda: not is_running(first))
    until(lambda: not is_running(second))


def test_a_reset_cuts_the_old_output_off(serial_port):
    with (
        Attach(serial_port, command=["sh", "-c", "printf '!'; yes"], reset_on="dtr"),
        serial.Serial(serial_port.path, 2400, timeout=PATIENCE) as program,
    ):
        assert program.read(3) == b"!y\n"
        program.dtr = False
        program.dtr = True
        assert b"!" in program.read_until(b"!", 1000)


def test_a_command_hears_all_that_was_written_in_the_block(serial_pair, tty, tmp_path):
    fd = tty(serial_pair[0], FAST)
    with Attach(serial_pair[1], command=["sh", "-c", 'exec cat > "$0"', tmp_path / "heard"]):
        os.write(fd, b"x" * 2000)
    assert (tmp_path / "heard").read_bytes() == b"x" * 2000


# All three


@pytest.mark.parametrize("kind", ["command", "tcp", "device"])
def test_an_echo_that_is_not_read_holds_the_writer_up_and_loses_nothing(
    fast, tty, server, spawn, kind
):
    port, data = fast.add_port(), random.Random(1).randbytes(12 << 20)
    fd = tty(port, RAW)
    with contextlib.ExitStack() as stack:
        if kind == "command":
            stack.enter_context(Attach(port, command=["cat"]))
        elif kind == "device":
            stack.enter_context(Attach(device := fast.add_port(), command=["cat"]))
            stack.enter_context(Attach(port, device=device))
        else:
            for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                server.setsockopt(socket.SOL_SOCKET, option, 65536)
            server.listen()
            stack.enter_context(Attach(port, tcp=address(server)))
            peer = stack.enter_context(server.accept()[0])
            spawn("cat", stdin=peer, stdout=peer)
        sent = write_until_held_up(fd, data)
        assert 0 < sent < len(data)
        assert read_exactly(fd, sent) == data[:sent]


def test_a_paced_port_is_not_overrun_by_a_command(serial_port, tty):
    fd = tty(serial_port, f"{RAW} 4000000")
    with Attach(serial_port, command=["head", "-c", "200000", "/dev/zero"]):
        time.sleep(0.7)  # in which the line could carry it all
        assert read_exactly(fd, 200_000) == bytes(200_000)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("", "give one of"),
        ("--device /dev/null -- cat", "give one of"),
        ("--tcp 4321", "is not HOST:PORT"),
        ("--device /dev/null", "not a serial port"),
        ("--device /dev/null --reset-on dtr", "only a command can be reset"),
        ("--device {}", "cannot be its own far end"),
        ("--device {}-absent", "No such file or directory"),
        ("-- {}-absent", "No such file or directory; check the command"),
        ("--reset-on dcd -- cat", "use dtr, rts"),
    ],
)
def test_refusals(serial_port, arguments, phrase):
    words = [word.format(serial_port.path) for word in arguments.split()]
    assert is_one_line_error(run(*FUSETTY, "attach", serial_port, *words), phrase)
    assert serial_port.status()["far_ends"] == 0


def test_a_command_is_a_list(serial_port):
    with pytest.raises(Error, match="use a list"):
        Attach(serial_port, command="cat -u")


def test_it_ends_with_the_port_even_while_the_command_reads_nothing(fast, spawn, tty):
    port = fast.add_port(settings=RAW)
    attach = spawn(*FUSETTY, "attach", port, "--", "sleep", "100")
    attach.stdout.readline()
    write_until_held_up(tty(port), bytes(4 << 20))
    fast.remove(port)
    assert attach.wait(PATIENCE) == 0
