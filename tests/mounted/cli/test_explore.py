"""fusetty explore, on shell scripts."""

import re
import subprocess
import sys

import pytest

pytestmark = pytest.mark.timeout(600)

# It asks for two values. A reply is good if it has the right number and three digits.
SCRIPT = r"""
exec 3<>"$1" || exit 1
stty raw -echo 115200 min 0 time 50 <&3 || exit 1
ask() {
    printf 'R%s\n' "$1" >&3 && reply=$(dd bs=1 count=6 status=none <&3) &&
        case $reply in $1=[0-9][0-9][0-9]) ;; *) false ;; esac
}
for channel in 1 2; do
    ask $channel || { ON_ERROR; }
    echo "$reply"
done
"""


@pytest.fixture
def explore(tmp_path):
    def run(on_error, *flags, port="{port}", command=None):
        (tmp_path / "device.script").write_text("w 0 R1^J\nr 5 1=111^J\nw 0 R2^J\nr 5 2=222^J\n")
        (tmp_path / "read.sh").write_text(SCRIPT.replace("ON_ERROR", on_error))
        words = ["explore", "--replay", "device.script", *flags, "--"]
        return subprocess.run(
            [sys.executable, "-m", "fusetty", *words, *(command or ["sh", "read.sh", port])],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    return run


def test_a_failure_status_is_a_clean_error(explore):
    done = explore(
        "exit 3", "--adapter=ftdi", "--only=lost,noise,unplug", "--budget=5", port="/dev/ttyUSB0"
    )
    assert done.stdout.startswith("Exploring found no problem in 5 cases.\n\nThe budget left out 6")
    assert done.returncode == 0


def test_a_retry_gets_the_same_reply_again(explore):
    done = explore("ask $channel || kill -ABRT $$", "--only=lost")
    assert (done.returncode, done.stdout) == (0, "Exploring found no problem in 2 cases.\n")


def test_other_output_is_a_finding_that_can_be_run_alone_or_expected(explore):
    done = explore(":", "--only=truncate", "--budget=1")
    assert done.returncode == 1
    assert "After the 1st reply was cut off at 1 of its 6 bytes, the command printed" in done.stdout
    assert "    clean run: 1=111\n    this run:  1\n" in done.stdout
    assert "explore --replay device.script --case truncate-1 -- sh read.sh '{port}'" in done.stdout
    assert "1 problem in 1 case: wrong output" in explore(":", "--case=truncate-1").stdout
    assert explore(":", "--only=lost", "--expected=lost-6").returncode == 0


@pytest.mark.parametrize(
    ("on_error", "words"),
    [
        ("kill -SEGV $$", r"crash\..*died of signal 11"),
        ("exec sleep 1000000", r"hang\..*still waiting 60 minutes later"),
        ("while :; do :; done", r"spin\..*busy loop"),
    ],
)
def test_a_crash_a_hang_and_a_spin(explore, on_error, words):
    done = explore(on_error, "--case=lost-0")
    assert re.search(words, done.stdout, re.DOTALL)
    assert done.returncode == 1


def test_on_the_real_clock(explore):
    done = explore("kill -SEGV $$", "--clock=real", "--case=noise-0-ff")
    assert (done.returncode, "died of signal 11" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("flags", "command", "cause"),
    [
        ([], ["sh", "-c", "echo no >&2; exit 4"], "the command exited with 4 (no); its port is /"),
        ([], ["true"], "nothing crossed the wire"),
        ([], ["no-such-program"], "cannot run no-such-program"),
        ([], ["sh", "-c", "sh read.sh $FUSETTY_PORT; echo $$"], "does not repeat itself"),
        (["--only=dorp"], None, "unknown disturbance 'dorp'"),
        (["--budget=0"], None, "budget is 0"),
    ],
)
def test_what_cannot_be_explored_is_no_finding(explore, flags, command, cause):
    done = explore(":", *flags, command=command)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
