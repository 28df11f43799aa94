"""Real sessions on our terminals."""

import os
import re
import signal

import pytest

import fusetty
from fusetty.client.servers import server_pid
from fusetty.host import processes
from tests.host import is_waiting_on_fuse, state
from tests.mounted.tools import FUSETTY, output, recv_through, until

STOPPED = ("T", "t")  # the second under a tracer
BASH = ["env", "PS1=ready> ", "TERM=dumb", "HISTFILE=", "bash", "--norc", "-i"]


@pytest.fixture(params=["bare", "under run"])
def shell(request, fast, spawn, tty):
    """bash on tty03. `type` returns what is printed up to the next prompt."""
    port = fast["tty03"]
    if request.param == "bare":
        fd = tty(port)
        process = spawn("setsid", "-wc", *BASH, stdin=fd, stdout=fd, stderr=fd)
    else:
        process = spawn(*FUSETTY, "run", "--mount", fast.path, "--tty", "tty03", "--", *BASH)

    def type(keys, wait_for=b"ready> "):
        port.send(keys)
        return recv_through(port, wait_for).decode()

    assert "job control" not in type(b"")
    session = port.status()["session"]
    yield type, process, session
    for pid in processes.in_session(session):
        processes.signal_process(pid, session, signal.SIGKILL)


def job(session, name):
    def find():
        members = map(processes.describe, processes.in_session(session))
        return next((member.pid for member in members if member and member.command == name), None)

    return until(find)


def until_bash_knows_of_a_stop(type):
    """`fg` continues only such a job. /proc cannot tell: it shows a tracer's own stops alike."""
    until(lambda: "Stopped" in type(b"jobs\r"))


def test_bash_does_interrupt_suspend_bg_and_fg(shell):
    type, process, session = shell
    type(b"sleep 100\r", b"\n")
    sleeper = job(session, "sleep")
    assert re.search(r"Stopped\s+sleep", type(b"\x1a"))
    assert state(sleeper) in STOPPED
    type(b"bg\r")
    until(lambda: state(sleeper) == "S")
    type(b"fg\r", b"sleep 100")
    type(b"\x03")
    assert "130" in type(b"echo $?\r")
    type(b"exit 7\r", b"exit")
    assert process.wait() == 7


def test_a_background_reader_is_stopped_and_reads_on_in_the_foreground(shell):
    type, _, session = shell
    type(b"cat | tr a-z A-Z &\r")
    reader = job(session, "cat")
    until_bash_knows_of_a_stop(type)
    type(b"fg\r", b"A-Z")
    until(lambda: state(reader) == "S")
    assert "HELLO" in type(b"hello\r\x04")


def test_a_background_stty_is_stopped_and_then_takes_effect(fast, shell):
    type, _, _ = shell
    type(b"stty tostop &\r")
    until_bash_knows_of_a_stop(type)
    assert "status 0" in type(b"fg; echo status $?\r", b"status 0")


def test_the_tty_node_leads_to_the_shells_terminal(fast, shell):
    type, _, _ = shell
    assert "42" in type(b"echo $((6 * 7)) > %s/tty\r" % bytes(fast.path))


def test_less_draws_on_the_screen(dev, spawn, tmp_path):
    (tmp_path / "text").write_text("".join(f"line {n} é\n" for n in range(1, 100)))
    environment = {
        **os.environ,
        "TERM": "linux",
        "LESS": "",
        "LESSHISTFILE": "-",
        "LC_ALL": "C.UTF-8",
    }
    command = ["run", "--mount", dev.path, "--tty", "ttyc2", "--", "less", "text"]
    less, console = spawn(*FUSETTY, *command, cwd=tmp_path, env=environment), dev["ttyc2"]

    def shows(first, last, prompt):
        lines = [f"line {n} é" for n in range(first, last + 1)]
        return lambda: console.screen().splitlines() == [*lines, prompt]

    until(shows(1, 23, "text"))
    console.send(b" ")
    until(shows(24, 46, ":"))
    console.send(b"k")
    until(shows(23, 45, ":"))
    output(*FUSETTY, "stty", "-F", console, "rows", "10")
    until(shows(23, 31, ":"))
    console.send(b"q")
    assert less.wait() == 0


def test_the_screen_survives_nonsense_and_floods(dev, tty):
    fd = tty(dev["console"])
    os.write(fd, b"\x1b[1;2;3;4;5A\x1b[?5;5r\x9b\xff\x1b[99999999@" + b"flood\n" * 50000)
    os.write(fd, b"\x1b[H\x1b[2J\x1b[1;2;3Cstill \x1b[1mhere\x07")
    assert dev["console"].screen() == "still here\n" + "\n" * 23


def test_agetty_prompts_once_carrier_rises_and_dies_when_it_drops(dev, spawn):
    port = dev["tty03"]
    output(*FUSETTY, "stty", "-F", port, "-clocal")
    port.dcd = False
    agetty = ["/sbin/agetty", "--noissue", "-L=never", "-l", "/bin/false", "-", "9600", "vt100"]
    # agetty would record the line in the host's utmp, so it gets a /run and /var/log of its own.
    private = 'mount -t tmpfs none /run && mount -t tmpfs none /var/log && exec "$@"'
    command = [
        "run",
        "--mount",
        dev.path,
        "--tty",
        "tty03",
        "--",
        "unshare",
        "-rm",
        "sh",
        "-c",
        private,
        "-",
    ]
    getty = spawn(*FUSETTY, *command, *agetty)
    until(lambda: port.dtr)
    assert port.recv(timeout=0.3) == b""
    port.dcd = True
    recv_through(port, b"login: ")
    port.dcd = False
    assert getty.wait() == -signal.SIGHUP


def test_the_log_outlives_kill_9(tmp_path):
    with fusetty.mount(log_file=tmp_path / "log") as dev:
        (dev.path / "log").write_text("last words\n")
        assert dev["console"].screen().startswith("last words\n")
        os.kill(server_pid(dev.path), signal.SIGKILL)
    with fusetty.mount(log_file=tmp_path / "log") as dev:
        assert output("cat", dev.path / "log") == "last words\n"


@pytest.mark.parametrize("shell", ["under run"], indirect=True)
def test_sort_reads_on_after_a_suspend_and_fg(shell):
    type, _, session = shell
    type(b"sort\r", b"\n")
    sorter = job(session, "sort")
    type(b"b\r", b"\n")
    until(lambda: is_waiting_on_fuse(sorter))
    assert "Stopped" in type(b"\x1a")
    type(b"fg\r", b"sort")
    until(lambda: is_waiting_on_fuse(sorter))
    assert type(b"a\r\x04").endswith("a\r\nb\r\nready> ")
