"""pytest --fusetty-dev under an editor's debugger and a profiler, and without its supervisor."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.host import state
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, output, run, until

PYTEST = ["-m", "pytest", "-qs", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
OPENS_A_PORT = """import os, pytest, serial, signal, subprocess, time
@pytest.mark.fusetty(adapter="ftdi")
def test_it(serial_port):
    {before}
    serial.Serial({path}).write(b"x")
    assert serial_port.recv(1) == b"x"
    {after}
"""
KILLS_ITS_SUPERVISOR = OPENS_A_PORT.format(
    before="""child = subprocess.Popen(["sleep", "60"]); supervisor = os.getppid()
    sockets = "/dev/shm/" + open(f"/proc/{supervisor}/comm").read().strip()
    pids = open(f"/proc/self/task/{os.getpid()}/children").read().split()
    print(os.path.dirname(serial_port.path), sockets, supervisor, os.getpid(), *pids, flush=True)
    os.kill(supervisor, signal.SIGKILL)""",
    path="'/dev/ttyUSB0'",
    after="time.sleep(60)",
)
pytestmark = pytest.mark.timeout(180)


@pytest.fixture
def project(tmp_path):
    (tmp_path / "test_it.py").write_text(
        OPENS_A_PORT.format(before="", path="serial_port.device", after="")
    )
    return tmp_path


def assert_nothing_is_left(shown):
    directory, sockets, *pids = shown.splitlines()[0].split()
    assert len(pids) >= 4 and not os.path.exists(directory) and not os.path.exists(sockets)
    until(lambda: all(state(int(pid)) in (None, "Z") for pid in pids))


def test_a_killed_supervisor_ends_the_tests_and_leaves_nothing(project):
    (project / "test_it.py").write_text(KILLS_ITS_SUPERVISOR)
    done = run(sys.executable, *PYTEST, "--fusetty-dev", cwd=project)
    assert done.returncode == 125 and "lost its supervisor, and is ended" in done.stderr
    assert_nothing_is_left(done.stdout)


@pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")
def test_so_it_is_for_a_user_who_is_not_root(as_nobody, monkeypatch):  # noqa: F811
    monkeypatch.setattr(f"{as_nobody.__module__}.output", partial(output, timeout=170))
    command = shlex.join(["python", *PYTEST, "--fusetty-dev", "test_it.py"])
    script = f'printf %s "$1" > test_it.py; {command} || echo $?'
    shown = as_nobody(script, KILLS_ITS_SUPERVISOR)
    assert shown.endswith("125\n")
    assert_nothing_is_left(shown)


def under_debugpy(*arguments):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    listening = ["-m", "debugpy", "--listen", str(port), "--wait-for-client"]
    return port, [sys.executable, *listening, *PYTEST, *arguments]


def stops_in_an_editor(port, source):
    """Attach by the Debug Adapter Protocol, and count the stops at a breakpoint until the end."""
    editor, stops = socket.socket(), 0
    until(lambda: not editor.connect_ex(("127.0.0.1", port)), 60)

    def send(command, **arguments):
        body = json.dumps({"seq": 1, "type": "request", "command": command, "arguments": arguments})
        editor.sendall(f"Content-Length: {len(body)}\r\n\r\n{body}".encode())

    with editor, editor.makefile("rb") as messages:
        send("initialize", adapterID="python")
        send("attach", justMyCode=True)
        while (header := messages.readline()) and messages.readline():
            message = json.loads(messages.read(int(header.split()[1])))
            if (event := message.get("event")) == "initialized":
                send("setBreakpoints", source={"path": str(source)}, breakpoints=[{"line": 5}])
                send("configurationDone")
            elif event == "stopped":
                stops += 1
                send("continue", threadId=message["body"]["threadId"])
            elif event == "terminated":
                break
    return stops


@pytest.mark.heavy
def test_debugpy_stops_at_once_with_the_command_that_reaches_a_breakpoint(project, spawn):
    port, command = under_debugpy("--fusetty-dev")
    first = spawn(*command, cwd=project, stderr=subprocess.PIPE, text=True)
    assert (stops_in_an_editor(port, project / "test_it.py"), first.wait()) == (0, 4)
    advice = next(line for line in first.stderr if "fusetty run" in line).partition("first: ")[2]
    assert shlex.split(advice) == ["fusetty", "run", "--dev", "--", *command]
    port, command = under_debugpy("--fusetty-dev")
    second = spawn(*FUSETTY, "run", "--dev", "--", *command, cwd=project)
    assert (stops_in_an_editor(port, project / "test_it.py"), second.wait()) == (1, 0)


@pytest.mark.heavy
def test_without_the_option_debugpy_needs_no_launcher(project, spawn):
    (project / "test_it.py").write_text(
        OPENS_A_PORT.format(before="", path="serial_port.path", after="")
    )
    port, command = under_debugpy()
    debugged = spawn(*command, cwd=project)
    assert (stops_in_an_editor(port, project / "test_it.py"), debugged.wait()) == (1, 0)


@pytest.mark.parametrize("options", [["-s"], []], ids=["subprocesses", "one process"])
@pytest.mark.heavy
def test_py_spy_stops_at_once_with_the_command_that_works(project, options):
    py_spy = [
        Path(sys.executable).with_name("py-spy"),
        "record",
        "-r",
        "20",
        "-f",
        "raw",
        "-o",
        "profile",
    ]
    done = run(*py_spy, *options, "--", sys.executable, *PYTEST, "--fusetty-dev", cwd=project)
    advice = shlex.split(re.search("; run: (.*)", done.stdout + done.stderr)[1])
    (project / "conftest.py").write_text(
        "import time\ndef pytest_runtest_call():\n"
        "    began = time.thread_time()\n    while time.thread_time() < began + 0.3: pass"
    )
    assert "1 passed" in run(*FUSETTY, *advice[1:], cwd=project, timeout=150).stdout
    assert "pytest_runtest_call" in (project / "profile").read_text()
