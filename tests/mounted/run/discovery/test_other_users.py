"""A command of root's that changes user, and a user whom the system does not know."""

import os

import pytest

from tests.mounted.run.launching import RUN
from tests.mounted.server.test_permissions import NOBODY, as_nobody  # noqa: F401
from tests.mounted.tools import output, python

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")

AS_ANOTHER_USER = """
import grp, stat
def refusal(path):
    try: os.close(os.open(path, os.O_RDWR | os.O_NOCTTY))
    except OSError as error: return errno.errorcode[error.errno]
roots = os.ttyname(os.openpty()[1])
tty_group = grp.getgrnam("tty").gr_gid
os.setsid(); os.setgroups([]); os.setgid(65534); os.setuid(65534)
print(refusal(roots), refusal("/dev/tty"))
master, slave = os.openpty()
found = os.stat(os.ttyname(slave))
print(found.st_uid, found.st_gid == tty_group, stat.filemode(os.stat("/dev/ptmx").st_mode))
assert os.path.samestat(os.fstat(fcntl.ioctl(master, 0x5441, os.O_RDWR | os.O_NOCTTY)), found)
fcntl.ioctl(slave, termios.TIOCSCTTY, 0)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
os.write(os.open("/dev/tty", os.O_WRONLY), b"hi\\n")
print(os.read(master, 9), termios.tcgetattr(slave)[3] & termios.ICANON)
"""


@pytest.fixture(params=["private", "private, in a closed directory", "closed to others"])
def launch(request, tmp_path):
    """`fusetty run`, on each kind of mount."""
    if request.param == "closed to others":
        return [*RUN, "--mount", request.getfixturevalue("dev").path]
    tmp_path.chmod(0o700)
    return ["env", f"TMPDIR={'/tmp' if request.param == 'private' else tmp_path}", *RUN]


def test_with_ptys_the_modes_of_linuxs_nodes_decide(launch):
    assert output(*launch, "--ptys", "--", *python(AS_ANOTHER_USER)).splitlines() == [
        "EACCES ENXIO",
        "65534 True crw-rw-rw-",
        "b'hi\\r\\n' 2",
    ]


def test_with_a_tty_it_keeps_its_terminal(launch):
    script = f"""exec > $1; {" ".join(NOBODY)} sh -c 'stty speed; stty -F /dev/tty speed' 2>&1"""
    reader, writer = os.pipe()
    command = [*launch, "--tty", "tty03", "--", "sh", "-c", script, "-", f"/dev/fd/{writer}"]
    output(*command, pass_fds=[writer])
    os.close(writer)
    with open(reader) as said:
        assert said.read().split() == ["9600", "9600"]


def test_it_gains_no_port_and_no_control():
    script = "cd $FUSETTY_DIR; for each in * ctl/tty03/dcd; do ! test -w $each || echo $each; done"
    assert output(*RUN, "--ptys", "--", *NOBODY, "sh", "-c", script).split() == ["ptmx", "tty"]


@pytest.mark.heavy
@pytest.mark.timeout(180)  # doctor starts a dozen programs
def test_a_uid_with_no_passwd_entry(as_nobody):  # noqa: F811
    script = """
    fusetty run -- sh -c 'stty -F $FUSETTY_DIR/tty03 speed; id -u'
    fusetty run --adapter ftdi -- stty -F /dev/ttyUSB0 speed
    mkdir dev; fusetty mount dev 2>&1 || true
    fusetty doctor || true"""
    lines = as_nobody(script, uid=54321, timeout=170).splitlines()
    assert lines[:3] == ["9600", "54321", "9600"]
    assert "uid 54321 has no passwd entry" in lines[3] and "'fusetty run'" in lines[3]
    assert lines[4] == "ok      FUSE" and not any("/dev/fuse" in line for line in lines)
    assert any(line.startswith("note") and "no passwd entry" in line for line in lines)
