"""Check that this machine has what fusetty needs, by trying each thing on a temporary mount."""

import fcntl
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from fusetty.cli.common import Parser
from fusetty.client.lender import yama_scope
from fusetty.client.port import Port
from fusetty.client.servers import start_server, stop_server
from fusetty.client.tty_control import TtyControl
from fusetty.errors import Error
from fusetty.host.children import python_module
from fusetty.host.kernel import kernel_version
from fusetty.model import abi
from fusetty.model.config.options import Options, absolute
from fusetty.model.settings import INT
from fusetty.model.stty.parse import parse
from fusetty.run.discovery import namespace

_TCGETS = (
    "import os, sys, termios; termios.tcgetattr(os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY))"
)
_IS_DEVICE = (
    "import os, stat, sys; found = os.fstat(os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)); "
    "sys.exit(not stat.S_ISCHR(found.st_mode))"
)
_KERNEL_NOTES = {  # what is so before each version
    (5, 16): "any close of a node waits for a blocked write on it, so subprocess.run can hang "
    "while another thread's write waits for CTS; write with O_NONBLOCK, or use a newer kernel",
    (6, 2): "a write behind a blocked write cannot be interrupted, and waits even with O_NONBLOCK",
}
_WITHOUT_RIGHTS = "their tcgetattr gets EPERM, stat shows them regular files, and no read restarts"


def main(arguments: list[str]) -> int:
    Parser("doctor", __doc__).parse_args(arguments)
    directory = absolute(tempfile.mkdtemp(prefix="fusetty-"))
    options = Options(directory, owner=os.getpid(), temporary=True)
    try:
        server = start_server(options)
    except Error as error:
        _report("FUSE", str(error).removesuffix("; 'fusetty doctor' may help"))
        print("        In a container, pass --device /dev/fuse --cap-add SYS_ADMIN.")
        return 1
    try:
        _report("FUSE", None)
        results = [_try(name, check, directory) for name, check in _CHECKS.items()]
        for note in (*kernel_notes(kernel_version()), _other_users_note()):
            print(f"note    {note}")
        return 0 if all(results) else 1
    finally:
        stop_server(server, options)


def _report(name: str, problem: str | None) -> None:
    print(f"FAILED  {name}: {problem}" if problem else f"ok      {name}", flush=True)


def _try(name: str, check: Callable[[Path], str | None], directory: Path) -> bool:
    try:
        problem = check(directory)
    except (OSError, subprocess.TimeoutExpired) as error:
        problem = f"{error}; please report this with the output of 'uname -a'"
    _report(name, problem)
    return not problem


def kernel_notes(running: tuple[int, ...]) -> list[str]:
    return [
        f"before Linux {major}.{minor}, {note}"
        for (major, minor), note in _KERNEL_NOTES.items()
        if running < (major, minor)
    ]


def _other_users_note() -> str:
    remedy = "mount with --allow-other and 'chmod 666' the node"
    if os.geteuid():
        remedy = f"put user_allow_other in /etc/fuse.conf, {remedy}"
    return f"cu and gpsd drop root, and then cannot open a node; for any other user, {remedy}"


def _ptrace(directory: Path) -> str | None:
    command = [sys.executable, "-c", _TCGETS, str(directory / "tty03")]
    if not subprocess.run(command, capture_output=True, timeout=30).returncode:
        return None
    if yama_scope() == 1:
        return (
            f"Yama keeps the server from tracing other programs, so {_WITHOUT_RIGHTS}; "
            "use 'fusetty run' or the pytest fixtures, or 'sysctl kernel.yama.ptrace_scope=0'"
        )
    return (
        f"the server may not trace other programs, so {_WITHOUT_RIGHTS}; run it as root, "
        "and give a container --cap-add SYS_PTRACE"
    )


def _fionread(directory: Path) -> str | None:
    fd = os.open(directory / "tty03", os.O_RDWR | os.O_NOCTTY)
    try:
        tty, counts = TtyControl(fd), list[int]()
        tty.configure(parse(["raw", "-echo", "115200"], tty.settings()).settings)
        Port(directory / "tty03").send(b"12345")
        for size in (2, 3, 0):
            os.fstat(fd)
            counts += INT.unpack(fcntl.ioctl(fd, abi.FIONREAD, bytes(INT.size)))
            os.read(fd, size)
    finally:
        os.close(fd)
    if counts == [5, 3, 0]:
        return None
    return f"it gave {counts} for [5, 3, 0], so in_waiting is wrong; use a stock Linux kernel"


def _run(directory: Path, *options: str, node: str) -> str | None:
    command = [
        "run",
        "--mount",
        str(directory),
        *options,
        "--",
        sys.executable,
        "-c",
        _IS_DEVICE,
        node,
    ]
    done = subprocess.run(
        python_module("fusetty", *command), capture_output=True, text=True, timeout=30
    )
    if not done.returncode:
        return None
    return done.stderr.strip().removeprefix("fusetty run: ") or (
        "stat results cannot be rewritten; allow process_vm_writev, as with --cap-add SYS_PTRACE"
    )


def _adapters(directory: Path) -> str | None:
    try:
        namespace.require(with_adapters=True)
    except Error as error:
        return str(error)
    return None


_CHECKS: dict[str, Callable[[Path], str | None]] = {
    "ptrace rights": _ptrace,
    "FIONREAD": _fionread,
    "seccomp (fusetty run)": lambda directory: _run(directory, node=str(directory / "tty03")),
    "namespaces (--tty, --alias)": lambda directory: _run(
        directory, "--alias", "ttyFUSETTY=tty03", node="/dev/ttyFUSETTY"
    ),
    "discovery (a private /sys and udev)": _adapters,
}
