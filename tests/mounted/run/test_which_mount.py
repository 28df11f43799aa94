"""Which mount `fusetty run` uses, and what happens when it dies or is mounted anew."""

import os

import pytest

from tests.mounted.run.launching import RUN
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, is_one_line_error, output, run

pytestmark = pytest.mark.timeout(120)

# Two pipes take turns between the command and the shell that remounts outside it.
REMOUNTS = """
set -e; mkdir m; mkfifo next used
trap 'fusetty umount m' EXIT
fusetty mount --daemon $2 m > /dev/null
export use='for try in $(seq 200); do sh -c "$0" 2> /dev/null && break; sleep 0.05; done'
fusetty run --mount m $3 -- sh -c 'for time in 1 2 3; do
    read line < next; eval "$use"; echo > used; done' "$1" &
echo > next; read line < used
fusetty umount m; fusetty mount --daemon $2 m > /dev/null
echo > next; read line < used
kill -9 $(sed 's/{"pid": \\([0-9]*\\).*/\\1/' m/ctl/.server)
while ls m > /dev/null 2>&1; do sleep 0.05; done; fusetty mount --daemon $2 m > /dev/null
echo > next; read line < used
wait $!
"""
OPENS_A_PTY = "script -qec 'stty speed' /dev/null < /dev/null"
CASES = {
    "no namespace": ("stty speed < m/tty00", "", "", "9600"),
    "an adapter": ("stty speed < /dev/ttyUSB0", "--adapter=ftdi", "", "9600"),
    "an alias": ("stty speed < /dev/con", "", "--alias=/dev/con=console", "38400"),
    "ptys": (OPENS_A_PTY, "", "--ptys", "38400"),
}


@pytest.mark.parametrize("case", CASES)
def test_it_follows_a_remount(tmp_path, case):
    *arguments, speed = CASES[case]
    script = f'fusetty() {{ {" ".join(FUSETTY)} "$@"; }}\n{REMOUNTS}'
    shown = output("sh", "-c", script, "-", *arguments, cwd=tmp_path, timeout=100)
    assert shown.split() == [speed] * 3


def test_it_follows_a_remount_for_a_user_who_is_not_root(as_nobody):  # noqa: F811
    *arguments, speed = CASES["an adapter"]
    assert as_nobody(REMOUNTS, *arguments).split() == [speed] * 3


def test_it_says_when_it_does_not_use_the_mount_in_the_environment(dev):
    named = {"env": os.environ | {"FUSETTY_DIR": str(dev.path)}}
    done = run(*RUN, "--", "printenv", "FUSETTY_DIR", **named)
    assert done.returncode == 0 and done.stdout != f"{dev.path}\n"
    assert f"using a private mount, not {dev.path}" in done.stderr and "--mount" in done.stderr
    done = run(*RUN, "--mount", dev.path, "--", "printenv", "FUSETTY_DIR", **named)
    assert (done.stdout, done.stderr) == (f"{dev.path}\n", "")


def test_a_command_that_fails_is_told_that_its_server_was_killed():
    script = """cd "$FUSETTY_DIR"; kill -9 $(grep -o '[0-9]*' ctl/.server | head -1)
    while cat ctl/.server; do sleep 0.05; done > /dev/null 2>&1; exit 3"""
    done = run(*RUN, "--", "sh", "-c", script)
    assert done.returncode == 3 and is_one_line_error(done, "the server of", "ended before")
    assert run(*RUN, "--", "false").stderr == ""
