"""Overruns, stalls and split frames through a mount, with pyserial."""

import os
import re
import signal
import socket
import sys
import threading
import time

import pytest
import serial

import fusetty
from fusetty.client.tty_control import TtyControl
from tests.mounted.tools import run

LINES = b"".join(b"%049d\n" % number for number in range(400))


def send_meanwhile(port, data):
    sender = threading.Thread(target=port.send, args=(data,), daemon=True)
    sender.start()
    return sender


def lost(port):
    return port.status()["counters"]["overrun"]


def test_a_failed_tests_report_says_how_long_the_program_had_not_read(tmp_path):
    (tmp_path / "test_slow.py").write_text(
        """
import serial

def test_slow(fusetty_mount):
    port = fusetty_mount.add_port(adapter="ftdi")
    with serial.Serial(port.path, 115200, timeout=1) as line:
        port.send(bytes(30_000))
        assert len(line.read(30_000)) == 30_000
"""
    )
    shown = run(sys.executable, "-m", "pytest", "-p", "no:cacheprovider", tmp_path).stdout
    told = r"bytes lost in an overrun of the adapter's chip; the program had not read for (\d+)"
    assert max(map(int, re.findall(told, shown))) >= 2


def test_readline_keeps_up_although_each_byte_is_a_request(dev):
    port = dev.add_port(adapter="ftdi")
    with serial.Serial(port.path, 115200, timeout=15) as line:
        sender = send_meanwhile(port, LINES[:10_000])
        assert b"".join(line.readline() for _ in range(200)) == LINES[:10_000]
        sender.join()


def test_a_server_that_is_stopped_for_a_second_loses_nothing(place, spawn):
    server = spawn(sys.executable, "-m", "fusetty", "mount", place, "--adapter", "ftdi")
    server.stdout.readline()
    port = fusetty.Port(place / "tty03")
    with serial.Serial(port.path, 115200, timeout=15) as line:
        sender, got = send_meanwhile(port, LINES), line.read(100)
        os.kill(server.pid, signal.SIGSTOP)
        time.sleep(1)
        os.kill(server.pid, signal.SIGCONT)
        assert got + line.read(len(LINES) - 100) == LINES
        sender.join()
    assert port.status()["counters"]["late"] and not lost(port)


def test_an_attached_socket_waits_for_room_in_the_chip(dev):
    port = dev.add_port(adapter="ftdi")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        attach = fusetty.Attach(port, tcp=f"127.0.0.1:{listener.getsockname()[1]}")
        with (
            attach,
            serial.Serial(port.path, 921600, timeout=15) as line,
            listener.accept()[0] as peer,
        ):
            peer.sendall(LINES)
            got = line.read(1)
            time.sleep(0.5)
            assert got + line.read(len(LINES) - 1) == LINES
    assert not lost(port)


def test_a_write_to_a_stalled_board_times_out_and_goes_on_after_resume(dev):
    port = dev.add_port(adapter="cdc-acm")
    with serial.Serial(port.path, write_timeout=0.2) as line:
        port.stall()
        with pytest.raises(serial.SerialTimeoutException):
            line.write(bytes(100_000))
        port.resume()
        line.flush()
        assert len(port.recv()) == 24 * 1024


def test_a_board_may_keep_its_banner_for_the_open(dev):
    port = dev.add_port(adapter="cdc-acm", settings="raw", firmware=["buffers-while-closed"])
    port.send(b"ready\n")
    with open(port.path, "rb", buffering=0) as line:
        assert line.read(6) == b"ready\n"


def test_our_own_tools_do_not_take_ftdis_stale_word_that_all_was_sent(dev):
    with serial.Serial(dev.add_port(adapter="ftdi").path, 300) as line:
        assert not TtyControl(line.fileno()).has_sent(line.write(bytes(100)))
