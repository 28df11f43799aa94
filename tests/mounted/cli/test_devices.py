"""Far ends from a shell: beside `fusetty run`, and as daemons."""

import json
import os
import shlex
import signal
import subprocess
import sys

import pytest

from tests.mounted.tools import FUSETTY, RAW, output, read_through, run, until

OPEN = 'exec 3<>"$FUSETTY_PORT"; stty raw -echo min 0 time 20 <&3; '
ASK = OPEN + 'printf "R1\\n" >&3; read -r reply <&3; echo "$reply"; '


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "sensor.script").write_text("w 0 R1^J\nr 5 1=111^J\n")

    def launch(flags, script):
        return run(*FUSETTY, "run", *shlex.split(flags), "--", "sh", "-c", script, cwd=tmp_path)

    return launch


def test_one_line_brings_a_recording_up_and_saves_the_trace(launch, tmp_path):
    done = launch("--adapter ftdi --replay sensor.script --save trace", ASK + "echo {port}")
    assert (done.returncode, done.stdout, done.stderr) == (0, "1=111\n/dev/ttyUSB0\n", "")
    header, *events = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    assert "".join(each["data"] for each in events if each["event"] == "rx") == b"1=111\n".hex()
    assert (header["fusetty_trace"], "close" in [each["event"] for each in events]) == (1, True)


@pytest.mark.parametrize(("ending", "status"), [("exit 3", 3), ("kill -ABRT $$", -signal.SIGABRT)])
def test_a_failure_shows_the_dialogue(launch, ending, status):
    done = launch("--clock simulated --attach 'sed -u s/R/r/'", ASK + ending)
    assert (done.returncode, done.stdout) == (status, "r1\n")
    assert '"R1\\n"' in done.stderr and '"r1\\n"' in done.stderr


def test_a_strict_recording_fails_a_command_that_asks_for_something_else(launch):
    done = launch("--clock simulated --replay sensor.script --strict", ASK.replace("R1", "R2"))
    assert done.returncode == 1
    assert 'the recording has "R1\\n" but the program sent "R2\\n"' in done.stderr


def test_a_signal_reaches_the_command(spawn):
    script = "trap 'exit 7' TERM; echo ready; while sleep 0.05; do :; done"
    process = spawn(*FUSETTY, "run", "--modem", "--", "sh", "-c", script, stderr=subprocess.DEVNULL)
    assert process.stdout.readline() == b"ready\n"
    process.terminate()
    assert process.wait() == 7


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--replay nowhere", "nowhere: No such file"),
        ("--modem --port tty09", "unknown port 'tty09'"),
        ("--rx in", "--rx goes with --replay"),
    ],
)
def test_the_command_does_not_run_without_its_device(launch, flags, cause):
    done = launch(flags, "echo ran")
    assert (done.returncode, done.stdout, cause in done.stderr) == (125, "", True)


def test_a_script_works_the_modem(serial_port, tty):
    def tell(*flags):
        output(*FUSETTY, "modem", serial_port, *flags)

    refused = run(*FUSETTY, "modem", serial_port, "--ring")
    assert (refused.returncode, "no modem is running" in refused.stderr) == (1, True)
    said = output(*FUSETTY, "modem", serial_port, "--daemon")  # and holds none of our pipes
    try:
        fd = tty(serial_port, f"{RAW} 115200")
        tell("--signal=17", "--line=dsr=0", "--ring")
        read_through(fd, b"RING\r\n")
        os.write(fd, b"AT+CSQ;A\r")
        assert b"+CSQ: 17,99" in read_through(fd, b"CONNECT 115200\r\n")
        assert (serial_port.dcd, serial_port.dsr) == (True, False)
        tell("--drop-call")
        read_through(fd, b"NO CARRIER\r\n")
        assert not serial_port.dcd
    finally:
        os.kill(int(said.split()[-1]), signal.SIGTERM)
    until(lambda: not serial_port.status()["far_ends"])


def test_a_daemon_that_cannot_start_says_why(serial_port):
    done = run(*FUSETTY, "attach", serial_port, "--daemon", "--", "no-such-program")
    assert (done.returncode, done.stdout, "no-such-program" in done.stderr) == (1, "", True)


def test_a_daemon_does_not_keep_the_mount_of_a_run(launch):
    done = launch("", f"{sys.executable} -m fusetty modem tty03 --daemon && echo $FUSETTY_DIR")
    assert done.stdout.startswith("modem on tty03")
    until(lambda: not os.path.exists(done.stdout.split()[-1]))
