"""A call that a signal interrupts is restarted exactly when a kernel tty's is."""

import os
import signal
import subprocess
import sys
import termios
import threading
from pathlib import Path
from typing import NamedTuple

import pytest

import fusetty
from fusetty.client.ptrace_proxy import start_proxy, yama_scope
from fusetty.client.servers import server_pid, unmount
from fusetty.host import processes
from fusetty.model import abi
from tests.host import state, waits_in_call
from tests.mounted.tools import build, python, read_through, until

# A server that takes Yama's word for it that it may trace nobody.
LENT_SERVER = """
import sys
from fusetty.cli.main import main
from fusetty.host import processes
processes.may_trace = lambda pid: False
main(["mount", sys.argv[1]])
"""


class Pty(NamedTuple):
    master: int
    path: str


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return build(Path(__file__).with_name("interrupted.c"), tmp_path_factory, "-pthread")


@pytest.fixture(scope="module")
def held(shared, tmp_path_factory):
    """A mount for which this process does the tracing, as it does for any under Yama."""
    if yama_scope() == 1:
        yield shared.path
        return
    place = tmp_path_factory.mktemp("held")
    command = [sys.executable, "-c", LENT_SERVER, place]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        server.stdout.readline()
        start_proxy(place)
        yield place
        unmount(place)


@pytest.fixture(params=["kernel", "ours", pytest.param("held", marks=pytest.mark.guest)])
def pty(request, shared, held):
    if request.param == "kernel":
        master, slave = os.openpty()
        yield Pty(master, os.ttyname(slave))
        os.close(master)
        os.close(slave)
    else:
        with fusetty.Pty(held if request.param == "held" else shared.path) as ours:
            yield Pty(ours.master, ours.path)


def disturb(process, how):
    """Returns whether the call should go on."""
    until(lambda: waits_in_call(process.pid))
    if how == "stop":
        process.send_signal(signal.SIGSTOP)
        assert os.WSTOPSIG(os.waitpid(process.pid, os.WUNTRACED)[1]) == signal.SIGSTOP
        process.send_signal(signal.SIGCONT)
    else:
        process.send_signal(signal.SIGUSR1)
        assert read_through(process.stdout.fileno(), b"\n") == b"handled\n"
    return how != "plain"


def check(process, how, satisfy):
    assert read_through(process.stdout.fileno(), b"\n") == b"calling\n"
    goes_on = disturb(process, how) and disturb(process, how)
    if goes_on:
        satisfy()
    assert process.stdout.read() == (b"done\n" if goes_on else b"EINTR\n")
    assert process.wait() == 0


WAYS = pytest.mark.parametrize("how", ["restart", "plain", "stop"])


@WAYS
@pytest.mark.parametrize("call", ["read", "readv"])
def test_a_read(program, pty, spawn, call, how):
    check(spawn(program, call, pty.path, how), how, lambda: os.write(pty.master, b"\n"))


@WAYS
def test_a_write(program, pty, spawn, tty, how):
    termios.tcflow(fd := tty(pty.path), termios.TCOOFF)
    check(spawn(program, "write", pty.path, how), how, lambda: termios.tcflow(fd, termios.TCOON))


@pytest.mark.guest
@WAYS
def test_an_open_that_waits_for_carrier(program, shared, spawn, how):
    port = shared.add_port(settings="-clocal")
    port.dcd = False
    check(spawn(program, "open", port.path, how), how, lambda: setattr(port, "dcd", True))


@WAYS
def test_a_stream_under_ctl(program, shared, spawn, tty, how):
    fd = tty(port := shared.add_port())
    wire = shared.path / "ctl" / port.name / "wire"
    check(spawn(program, "read", wire, how), how, lambda: os.write(fd, b"x"))


def test_every_thread_goes_on_after_a_stop(program, pty, spawn):
    process = spawn(program, "read", pty.path, "plain", "thread")
    check(process, "stop", lambda: os.write(pty.master, b"\n"))


SHELL = f"""
import subprocess
os.setsid()
fd = os.open(sys.argv[3], os.O_RDWR)
modes = termios.tcgetattr(fd); modes[3] |= {abi.TOSTOP}; termios.tcsetattr(fd, 0, modes)
job = subprocess.Popen(sys.argv[1:], process_group=0)
for _ in range(2):  # continued in the background, it must stop again
    print(signal.Signals(os.WSTOPSIG(os.waitpid(job.pid, os.WUNTRACED)[1])).name, flush=True)
    if _: os.tcsetpgrp(fd, job.pid)
    job.send_signal(signal.SIGCONT)
sys.exit(job.wait())
"""


@pytest.mark.parametrize("threads", [[], ["thread"]], ids=["alone", "thread"])
@pytest.mark.parametrize(
    ("call", "stop"), [("read", "SIGTTIN"), ("write", "SIGTTOU"), ("flush", "SIGTTOU")]
)
def test_a_background_job_goes_on_in_the_foreground(program, pty, tty, call, stop, threads):
    tty(pty.path)
    os.write(pty.master, b"\n")
    command = python(SHELL, program, call, pty.path, "plain", *threads)
    said = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=40)
    assert said.stdout.split() == ["calling", stop, stop, "done"]


@pytest.mark.parametrize("waiting", ["blocked", "polling"])
def test_a_parent_that_waits_never_sees_the_tracing(program, pty, spawn, waiting):
    process, codes = spawn(program, "read", pty.path, "restart"), []

    def wait():
        while (code := process.wait() if waiting == "blocked" else process.poll()) is None:
            os.sched_yield()
        codes.append(code)

    read_through(process.stdout.fileno(), b"calling\n")
    (waiter := threading.Thread(target=wait)).start()
    for _ in range(15):
        until(lambda: waits_in_call(process.pid))
        os.kill(process.pid, signal.SIGUSR1)
        assert read_through(process.stdout.fileno(), b"\n") == b"handled\n"
    os.write(pty.master, b"\n")
    waiter.join()
    assert (codes, process.stdout.read()) == ([0], b"done\n")


def test_a_server_that_is_killed_leaves_nobody_stopped_or_traced(dev, spawn):
    storm = "signal.signal(14, lambda *_: os.write(1, b'.')); signal.setitimer(0, 0.001, 0.001)\n"
    storm += "try: os.read(os.open(sys.argv[1], os.O_NOCTTY), 1)\n"
    storm += "except OSError: signal.setitimer(0, 0); print('free', flush=True); time.sleep(60)"
    reader = spawn(*python(storm, dev["tty03"].path))
    read_through(reader.stdout.fileno(), b"." * 20)
    os.kill(server_pid(dev.path), signal.SIGKILL)
    read_through(reader.stdout.fileno(), b"free\n")
    until(lambda: state(reader.pid) == "S" and not processes.tracer_of(reader.pid))
    dev._server.wait()
