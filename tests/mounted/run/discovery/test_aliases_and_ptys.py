import sys

import pytest

from fusetty.model.dialects import DIALECTS
from tests.mounted.run.discovery.finders import CREATE, DELETE
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, is_one_line_error, output, python, run

RUN = [*FUSETTY, "run"]

OPENPTY = """
master, slave = os.openpty()
name, ours = os.ttyname(slave), os.environ["FUSETTY_DIR"]
import ctypes; ptsname = ctypes.CDLL(None).ptsname; ptsname.restype = ctypes.c_char_p
assert ptsname(master).decode() == name
assert os.stat(name).st_dev == os.fstat(master).st_dev == os.stat(ours).st_dev
os.write(os.open(name, os.O_RDWR | os.O_NOCTTY), b"hi\\n")
print(name, os.listdir("/dev/pts"), os.read(master, 9))
"""
OPENED = "/dev/pts/0 ['0'] b'hi\\r\\n'\n"
OURS = "test $(stat -c %d $(tty)) = $(stat -c %d $FUSETTY_DIR) && echo on $(tty) > /dev/tty"


def test_an_alias_has_come_and_gone_when_the_write_returns():
    source = """
import os, fusetty
from tests.mounted.run.discovery.finders import Inotify
port, watcher = fusetty.Port("/dev/ttyUSB0"), Inotify("/dev")
for act in (port.unplug, port.plug):
    act()
    print(watcher.heard("ttyUSB0"), [os.path.lexists(f"/dev/{n}") for n in ("ttyUSB0", "my/port")])
"""
    aliases = ["--alias", "/dev/ttyUSB0=tty03", "--alias", "my/port=tty03"]
    assert output(*RUN, *aliases, "--", sys.executable, "-c", source).splitlines() == [
        f"[{DELETE}] [False, False]",
        f"[{CREATE}] [True, True]",
    ]


def test_an_alias_may_name_a_port_that_is_unplugged_and_adapters_avoid_its_name(dev):
    dev["tty03"].unplug()
    script = f"""
    test -L /dev/ttyUSB0 || echo absent; cd {dev.path}/ctl
    printf '[ports.new]\\nadapter = "ftdi"' > .add; echo plug > tty03/event
    basename $(readlink /dev/ttyUSB0); ls /sys/bus/usb-serial/devices"""
    shown = output(*RUN, "--mount", dev.path, "--alias", "ttyUSB0=tty03", "--", "sh", "-c", script)
    assert shown.split() == ["absent", "tty03", "ttyUSB1"]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--alias ptmx=ptyp0", "would mix up masters and slaves"),
        ("--alias pts/0=tty00", "would mix up masters and slaves"),
        ("--alias a=tty00 --alias a/b=tty01", "both an alias and a directory"),
        ("--adapter ftdi --alias ttyUSB0=tty03", "/dev/ttyUSB0 is the adapter of tty00"),
        ("--alias x=pts", "no node pts"),
    ],
)
def test_an_alias_that_cannot_be(options, phrase):
    assert is_one_line_error(run(*RUN, *options.split(), "--", "true"), phrase)


@pytest.mark.parametrize("options", ["--ptys", "--alias /dev/ptmx=ptmx", "--alias other=./ptmx"])
def test_our_master_always_comes_with_our_slaves(options):
    assert output(*RUN, *options.split(), "--", *python(OPENPTY)) == OPENED


def test_ptys_work_for_a_user_who_is_not_root(as_nobody):  # noqa: F811
    assert as_nobody('fusetty run --ptys -- "$@"', *python(OPENPTY)) == OPENED


@pytest.mark.heavy
@pytest.mark.parametrize("profile", DIALECTS)
def test_script_pexpect_and_tmux_run_on_our_ptys(profile, tmp_path):
    pexpect = f"""
import pexpect
shell = 'stty isig intr ^C; {OURS}; read line; echo "got $line"; exec sleep 60'
child = pexpect.spawn("sh", ["-c", shell])
child.expect("on /dev/pts/0"); child.sendline("it"); child.expect("got it")
child.sendintr(); child.expect(pexpect.EOF); child.close(); print("ended by", child.signalstatus)"""
    script = """
    script -qec "$1" /dev/null
    "$2" -c "$3"
    tmux="tmux -f /dev/null -S $4"
    $tmux new -d "$1; exec sleep 60"
    until $tmux capture-pane -p | grep /dev/pts; do sleep 0.05; done; $tmux kill-server"""
    command = ["sh", "-ec", script, "-", OURS, sys.executable, pexpect, tmp_path / "tmux"]
    shown = output(*RUN, "--ptys", "--profile", profile, "--", *command)
    shown = shown.lstrip("\x04")  # which script types at the end of its input, and a raw pty echoes
    assert shown.splitlines() == ["on /dev/pts/0", "ended by 2", "on /dev/pts/0"]
