"""Resetting a simulator, giving it a terminal, and dropping what it sends to a closed port."""

import os
import select
import socket
import sys
import time
import tty

import pytest
import serial

from fusetty import Attach, Error
from tests.mounted.tools import FUSETTY, PATIENCE, is_one_line_error, read_exactly, run, until


def opened(port):
    return serial.Serial(port.path, 115200, timeout=PATIENCE)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        yield listener, "{}:{}".format(*listener.getsockname())


class TestOnReset:
    def test_what_follows_the_rise_waits_for_the_command(
        self, serial_port, listener, spawn, tmp_path
    ):
        reset = f"sleep 0.2; echo reset >> {tmp_path}/log"
        options = "--tcp", listener[1], "--reset-on", "dtr", "--on-reset", reset
        spawn(*FUSETTY, "attach", serial_port.path, *options).stdout.readline()
        with listener[0].accept()[0] as simulator, opened(serial_port) as line:
            for resets in (1, 2):
                line.write(b"0")
                assert read_exactly(simulator.fileno(), 1) == b"0"
                assert (tmp_path / "log").read_text() == "reset\n" * resets
                line.dtr = False
                line.dtr = True

    def test_a_simulator_on_a_pty_may_be_replaced(self, serial_port, tmp_path):
        link, ptys = tmp_path / "uart0", []

        def start():
            while ptys:
                os.close(ptys.pop())
            ptys.extend(os.openpty())
            tty.setraw(ptys[1])
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(ptys[1]))
            starts.append(ptys[0])

        starts = []
        start()
        with (
            Attach(serial_port, device=link, reset_on="rts", on_reset=start),
            opened(serial_port) as line,
        ):
            line.write(b"sync")
            until(lambda: len(starts) == 2)
            assert read_exactly(ptys[0], 4) == b"sync"
            os.write(ptys[0], b"ok")
            assert line.read(2) == b"ok"
        for fd in ptys:
            os.close(fd)

    def test_a_simulator_on_a_socket_may_be_replaced(self, serial_port, listener):
        def stop():
            old.close()
            time.sleep(0.05)

        with (
            serial_port.trace() as trace,
            Attach(serial_port, tcp=listener[1], reset_on="dtr", on_reset=stop),
        ):
            old = listener[0].accept()[0]
            old.sendall(b"stale")
            with opened(serial_port) as line, listener[0].accept()[0] as new:
                line.write(b"sync")
                assert read_exactly(new.fileno(), 4) == b"sync"
                new.sendall(b"ok")
                assert line.read(2) == b"ok"
                assert "dcd" not in [event["event"] for event in trace.read()]

    def test_a_command_is_not_restarted(self, serial_port):
        counter = ["sh", "-c", 'n=0; while read -r _; do n=$((n+1)); echo "$n"; done']
        with Attach(serial_port, command=counter, reset_on="dtr", on_reset=["true"]):
            for answer in (b"1\n", b"2\n"):
                with opened(serial_port) as line:
                    line.write(b"\n")
                    assert line.readline() == answer

    @pytest.mark.parametrize(
        ("reset", "cause"), [("exit 3", "exited with status 3"), ("sleep 99", "did not end")]
    )
    def test_one_that_fails_is_an_error(self, serial_port, tty, monkeypatch, reset, cause):
        monkeypatch.setattr(
            "fusetty.far_ends.attach.reset._LONGEST", 0.1 if "sleep" in reset else 99
        )
        with (
            pytest.raises(Error, match=cause),
            Attach(serial_port, command=["cat"], reset_on="dtr", on_reset=reset),
        ):
            tty(serial_port)


class TestTerminal:
    def test_an_interpreter_prompts(self, serial_port):
        with (
            Attach(serial_port, command=[sys.executable, "-qIS"], terminal=True),
            opened(serial_port) as line,
        ):
            assert line.read_until(b">>> ").endswith(b">>> ")
            line.write(b"6 * 7\r")
            assert line.read_until(b"42\r\n").endswith(b"42\r\n")

    def test_ctrl_c_reaches_it(self, serial_port):
        script = "trap 'echo stopped; exit 0' INT; echo ready; while :; do sleep 0.05; done"
        with (
            Attach(serial_port, command=["sh", "-c", script], terminal=True),
            opened(serial_port) as line,
        ):
            assert line.readline() == b"ready\r\n"
            line.write(b"\3")
            assert line.readline() == b"^Cstopped\r\n"


def test_what_is_sent_to_a_closed_port_can_be_dropped(serial_port, listener):
    with (
        Attach(serial_port, tcp=listener[1], drop_while_closed=True) as attach,
        listener[0].accept()[0] as simulator,
    ):
        for _ in range(2):
            until(lambda: not attach._peer_program.is_open)
            simulator.sendall(b"old\n" * 1000)
            until(lambda: not select.select([attach._peer._socket], [], [], 0)[0])
            with opened(serial_port) as line:
                until(lambda: attach._peer_program.is_open)
                simulator.sendall(b"new\n" + b"unread\n" * 5000)
                assert line.readline() == b"new\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--on-reset true -- cat", "give --reset-on"),
        ("--tcp 127.0.0.1:0 --reset-on dtr", "with --on-reset"),
        ("--tcp 127.0.0.1:0 --terminal", "only a command"),
        ("--terminal -- no-such-command", "No such file"),
    ],
)
def test_mistakes(serial_port, options, cause):
    assert is_one_line_error(run(*FUSETTY, "attach", serial_port.path, *options.split()), cause)
