"""Lock files of our ports are shared by those who share the port, and by nobody else."""

import os
import subprocess
import sys
import tempfile

import pytest

from tests.mounted.run.launching import RUN
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, output, run, until

needs_root = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")

LOCK = "/var/lock/LCK..ttyUSB0"
HOLD = ["sh", "-ec", f"set -C; echo $$ > {LOCK}; echo held; exec sleep 60"]
LOOK = ["sh", "-c", f"test -e {LOCK} && echo locked || echo free"]
CU = ["sh", "-c", "chmod 666 /dev/ttyUSB0; exec stdbuf -o0 cu -l /dev/ttyUSB0"]


def hold(spawn, *options):
    assert spawn(*RUN, *options, "--", *HOLD).stdout.readline() == b"held\n"


def look(*options):
    return output(*RUN, *options, "--", *LOOK).strip()


def start_cu(spawn, *options):
    """Return its first line."""
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return spawn(*RUN, *options, "--", *CU, **pipes).stdout.readline().decode()


@pytest.mark.heavy
def test_cu_on_two_mounts(spawn):
    assert all("Connected" in start_cu(spawn, "--adapter", "ftdi") for _ in range(2))


@pytest.mark.heavy
def test_cu_twice_on_one_mount(spawn):
    with tempfile.TemporaryDirectory() as place:
        as_root = ["--allow-other"] * (os.geteuid() == 0)  # for cu then changes user
        output(*FUSETTY, "mount", place, "--daemon", "--adapter", "ftdi", *as_root)
        try:
            assert "Connected" in start_cu(spawn, "--mount", place)
            assert "Line in use" in start_cu(spawn, "--mount", place)
        finally:
            output(*FUSETTY, "umount", place)


def test_an_alias_shares_its_lock_only_if_it_names_the_same_port(dev, spawn):
    hold(spawn, "--mount", dev.path, "--alias", "ttyUSB0=tty00")
    assert look("--mount", dev.path, "--alias", "ttyUSB0=tty01") == "free"
    assert look("--mount", dev.path, "--alias=x=tty01", "--alias=ttyUSB0=./tty00") == "locked"
    assert not os.path.exists(LOCK)


def test_a_test_shares_locks_with_what_it_starts_on_its_own_mount_alone():
    source = f"""
import subprocess, fusetty
with fusetty.mount(adapter="ftdi") as mount:
    open({LOCK!r}, "x").close()
    mount.popen({LOOK}).wait()
    subprocess.run({[*RUN, "--adapter", "ftdi", "--", *LOOK]})"""
    said = output(*RUN, "--dev", "--no-mount", "--", sys.executable, "-c", source)
    assert said.split() == ["locked", "free"]


@needs_root
def test_the_hosts_port_locks_are_hidden_and_its_other_files_are_shared():
    host = """
    mount -t tmpfs none /run/lock; cd /run/lock; mkdir lockdev; mkfifo to from
    touch LCK..ttyUSB0 LK.000.188.000 lockdev/LCK..ttyUSB0 job
    "$@" & read -r _ < from; rm job; touch later; echo > to; wait $!
    echo host $(find . -type f | LC_ALL=C sort)"""
    inside = """
    echo ours $(find -L . -type f); touch LCK..ttyUSB1 lockdev/LCK..ttyUSB1
    echo > from; read -r _ < to; until test -e later -a ! -L job; do sleep 0.01; done"""
    command = [*RUN, "--adapter", "ftdi", "--", "sh", "-ec", inside]
    assert output("unshare", "-m", "sh", "-ec", host, "-", *command).splitlines() == [
        "ours ./job",
        "host ./LCK..ttyUSB0 ./LK.000.188.000 ./later ./lockdev/LCK..ttyUSB0",
    ]


@needs_root
def test_for_a_user_who_is_not_root(as_nobody):  # noqa: F811
    script = f"""
    mkdir dev; fusetty mount dev --daemon --adapter ftdi > /dev/null; trap 'fusetty umount dev' EXIT
    fusetty run --mount dev -- touch {LOCK}
    fusetty run --mount dev -- "$@"; fusetty run --adapter ftdi -- "$@"; "$@" """
    assert as_nobody(script, *LOOK).split() == ["locked", "free", "free"]


def test_locking_goes_on_after_a_remount(place, spawn):
    mount = [*FUSETTY, "mount", place, "--daemon", "--adapter", "ftdi"]
    output(*mount)
    script = f"echo; read -r _; until touch {LOCK} 2>&-; do sleep 0.01; done; echo held"
    waiting = spawn(*RUN, "--mount", place, "--", "sh", "-c", script, stdin=subprocess.PIPE)
    waiting.stdout.readline()
    output(*FUSETTY, "umount", place)
    output(*mount)
    assert waiting.communicate(b"\n")[0] == b"held\n"
    assert look("--mount", place) == "locked"


@pytest.mark.parametrize("ending", ["true", "kill -9 $(grep -oP '\"pid\": \\K\\d+' ctl/.server)"])
def test_nothing_is_left_behind(tmp_path, ending):
    script = f"touch {LOCK}; cd $FUSETTY_DIR; test -d $(cat ctl/.locks) && echo made; {ending}"
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    done = run(*RUN, "--adapter", "ftdi", "--", "sh", "-c", script, env=environment)
    assert done.stdout == "made\n"
    until(lambda: not any(tmp_path.iterdir()))
