"""Mount.popen is subprocess.Popen, for a program that finds the mount's adapters."""

import os
import signal
import subprocess
from subprocess import PIPE

import pytest

from fusetty import Error
from fusetty.host import processes
from tests.mounted.tools import until


def result(popen, *args, **options):
    with popen(*args, stdout=PIPE, stderr=PIPE, **options) as process:
        return *process.communicate(), process.returncode, process.args


def test_the_program_follows_ports_that_are_added_later(dev):
    with dev.popen(["sh"], stdin=PIPE, stdout=PIPE, bufsize=1, text=True) as shell:

        def ask(command):
            print(command, file=shell.stdin)
            return shell.stdout.readline().strip()

        port = dev.add_port(adapter="cdc-acm", settings="raw")
        assert ask("printf hi > /dev/ttyACM0; echo /dev/ttyACM*") == "/dev/ttyACM0"
        assert port.recv(2) == b"hi"
        dev.close()
        until(lambda: ask("echo /dev/ttyACM*") == "/dev/ttyACM*")


@pytest.mark.parametrize(
    ("args", "options"),
    [
        ("echo $0 | tr a-z A-Z; exit 3", {"shell": True}),
        (["echo $0 $1", "zero", "one"], {"shell": True, "executable": "bash"}),
        (["name", "-c", "echo $0"], {"executable": "sh"}),
        ("pwd", {"cwd": "/usr"}),
        (["./echo", "--", b"\xff", ""], {"cwd": "/bin"}),
        (["sh", "-c", "env | grep -v FUSETTY_DIR"], {"env": {"PYTHONHOME": "/nowhere"}}),
        (["sh", "-c", "umask; ls /proc/$$/fd; grep Sig[BI] /proc/self/status"], {"umask": 0o77}),
    ],
)
def test_it_does_what_popen_does(dev, args, options):
    assert result(dev.popen, args, **options) == result(subprocess.Popen, args, **options)


@pytest.mark.parametrize("program", ["no-such-program", "/etc/passwd"])
def test_it_raises_what_popen_raises(dev, program):
    errors = []
    for popen in (dev.popen, subprocess.Popen):
        with pytest.raises(OSError) as raised:
            popen([program], stdout=PIPE)
        errors.append((raised.type, str(raised.value)))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("how", ["pass_fds", "close_fds"])
def test_descriptors_are_passed(dev, how):
    reader, writer = os.pipe()
    os.set_inheritable(writer, True)
    options = {"pass_fds": [writer]} if how == "pass_fds" else {"close_fds": False}
    assert dev.popen(["bash", "-c", f"echo hi >&{writer}"], **options).wait() == 0
    os.close(writer)
    with open(reader) as pipe:
        assert pipe.read() == "hi\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_signals_end_it(dev, number):
    with dev.popen(["sleep", "60"], stdout=PIPE) as process:
        process.send_signal(number)
        assert (process.stdout.read(), process.wait()) == (b"", -number)


def test_a_mount_that_has_ended_is_an_error(dev):
    dev.close()
    with pytest.raises(Error, match="not mounted"):
        dev.popen(["true"])


@pytest.mark.heavy
def test_a_stopped_launcher_stalls_nobody_for_good_and_then_catches_up(dev):
    port = dev.add_port(adapter="ftdi")
    with dev.popen(["sh"], stdin=PIPE, stdout=PIPE, bufsize=1, text=True) as shell:
        print("echo $PPID", file=shell.stdin)
        launcher = int(shell.stdout.readline())
        assert shell.pid in processes.ancestors(launcher)
        os.kill(launcher, signal.SIGSTOP)
        try:
            port.unplug()
            port.plug(usb={"product": "Again"})
        finally:
            os.kill(launcher, signal.SIGCONT)
        print("until ls /dev/serial/by-id | grep Again; do :; done", file=shell.stdin)
        assert "Again" in shell.stdout.readline()
