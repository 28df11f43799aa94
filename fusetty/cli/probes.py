"""The programs that `fusetty doctor` runs. Each does what a user's test would, and checks it.

The first argument names one. The mount is in FUSETTY_DIR. A failure is one line on standard error.
"""

import fcntl
import os
import select
import signal
import socket
import stat
import subprocess
import sys
import termios
from pathlib import Path

import fusetty
from fusetty.client.tty_control import TtyControl
from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.settings import INT
from fusetty.model.stty.parse import parse
from fusetty.run.discovery import uevents

ALIAS = "/dev/ttyFUSETTY"
_PATIENCE = 10  # seconds
_NOBODY = 65534


def fuse() -> None:
    """Bytes cross a cable."""
    near, far = _open(_node("tty00")), _open(_node("tty01"))
    os.write(near, b"line\n")
    _expect("a read", _read(far), b"line\n")


def tracing() -> None:
    """The server reaches our memory, and sees which call we are in."""
    termios.tcgetattr(_open(_node("tty02")))
    _expect("stat", stat.filemode(os.stat(_node("tty02")).st_mode)[0], "c")


def fionread() -> None:
    """The count follows reads, and survives a stat."""
    fd, counts = _open(_node("tty03")), list[int]()
    tty = TtyControl(fd)
    tty.configure(parse(["raw", "-echo", "115200"], tty.settings()).settings)
    fusetty.Port(_node("tty03")).send(b"12345")
    for size in (2, 3, 0):
        os.fstat(fd)
        counts += INT.unpack(fcntl.ioctl(fd, abi.FIONREAD, bytes(INT.size)))
        os.read(fd, size)
    _expect("FIONREAD", counts, [5, 3, 0])


def launched() -> None:
    """What `fusetty run` adds: fstat, ioctls, and a signal that the launcher sends."""
    tracing()
    fd = _open(_node("tty03"))
    _check_terminal(fd)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
    fcntl.fcntl(fd, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(fd, fcntl.F_SETFL, os.O_ASYNC)
    fusetty.Port(_node("tty03")).send(b"line\n")
    if not signal.sigtimedwait([signal.SIGIO], _PATIENCE):
        raise Error("O_ASYNC brought no SIGIO")


def private_dev() -> None:
    """An alias, and a pty that is a child's /dev/tty. Root does this as another user."""
    _check_terminal(_open(ALIAS))
    if not os.geteuid() and _may_change_user():
        os.setuid(_NOBODY)
    master, slave = os.openpty()
    _check_terminal(slave)
    script = ["/bin/sh", "-c", f"exec < {os.ttyname(slave)}; printf x > /dev/tty"]
    subprocess.run(script, start_new_session=True, timeout=_PATIENCE)
    _expect("a write to /dev/tty", _read(master), b"x")


def discovery() -> None:
    """What a test does under --fusetty-dev: mount, add an adapter, hear of it, and open it."""
    monitor = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, uevents.PROTOCOL)
    monitor.bind((0, uevents.FROM_UDEV))
    with monitor, fusetty.mount() as mount:
        device = str(mount.add_port(adapter="ftdi").device)
        _expect(
            "udev's monitor", uevents.properties_of(_read(monitor.fileno())).get("ACTION"), "add"
        )
        number = Path("/sys/class/tty", os.path.basename(device), "dev").read_text()
        _expect("sysfs", number.partition(":")[0], "188")
        _check_terminal(_open(device))


def _node(name: str) -> Path:
    return Path(os.environ["FUSETTY_DIR"], name)


def _open(path: str | Path) -> int:
    return os.open(path, os.O_RDWR | os.O_NOCTTY)


def _read(fd: int) -> bytes:
    return os.read(fd, 1 << 16) if select.select([fd], [], [], _PATIENCE)[0] else b""


def _check_terminal(fd: int) -> None:
    termios.tcgetattr(fd)
    _expect("fstat", stat.filemode(os.fstat(fd).st_mode)[0], "c")


def _may_change_user() -> bool:
    try:
        os.setresuid(-1, -1, _NOBODY)
    except OSError:
        return False
    return True


def _expect(what: str, got: object, right: object) -> None:
    if got != right:
        raise Error(f"{what} gave {got!r}, and not {right!r}")


if __name__ == "__main__":
    try:
        globals()[sys.argv[1]]()
    except termios.error as failure:
        sys.exit(f"tcgetattr failed: {failure.args[1]}")
    except (Error, OSError, subprocess.TimeoutExpired) as failure:
        sys.exit(str(failure))
