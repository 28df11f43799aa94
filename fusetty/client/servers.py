"""Starting and stopping a server. It is always another process: it must never use its own mount."""

import contextlib
import json
import os
import pickle
import select
import signal
import subprocess
from pathlib import Path

from fusetty.errors import Error
from fusetty.host import lock_store, mounts
from fusetty.host.children import python_module
from fusetty.host.pidfd import pidfd_open
from fusetty.model.config.options import Options, PathLike, absolute

_PATIENCE = 30  # seconds


def start_server(options: Options, stderr: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
    """Return once the nodes are usable."""
    server = subprocess.Popen(
        python_module("fusetty.server.child"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        cwd="/",
        pass_fds=() if options.clock_channel is None else [options.clock_channel],
        start_new_session=True,
    )
    try:
        assert server.stdin and server.stdout
        with server.stdout:
            with server.stdin:
                pickle.dump(options, server.stdin)
            answered = select.poll()
            answered.register(server.stdout, select.POLLIN)
            report = server.stdout.readline() if answered.poll(_PATIENCE * 1000) else b""
        if report != b"\n":
            raise Error(
                os.fsdecode(report).strip() or "the server did not start; try 'fusetty doctor'"
            )
    except BaseException:
        stop_server(server, options)
        raise
    return server


def stop_server(server: subprocess.Popen[bytes], options: Options) -> None:
    """Leave no process and no mount, whatever state the server is in."""
    server.terminate()
    try:
        server.wait(5)
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
    if options.directory in mounts.our_mounts() and mounts.is_dead(options.directory):
        mounts.unmount(options.directory)
    lock_store.remove(server.pid)
    if options.temporary:
        with contextlib.suppress(OSError):
            options.directory.rmdir()


def how_it_ended(server: subprocess.Popen[bytes], directory: Path) -> str:
    """A sentence about a server that no longer serves its mount, and "" for one that does."""
    if directory in mounts.our_mounts() and not mounts.is_dead(directory):
        return ""
    with contextlib.suppress(subprocess.TimeoutExpired):
        server.wait(5)  # its mount ends a moment before it does
    code = server.returncode or 0
    if code < 0:
        how = f"was killed by signal {-code} ({signal.strsignal(-code)})"
    else:
        how = f"failed with status {code}" if code else "was told to stop, or was unmounted"
    return f"the server of {directory} {how}"


def server_pid(directory: Path) -> int:
    """As the server's own pid namespace numbers it."""
    pid: int = json.loads((directory / "ctl/.server").read_text())["pid"]
    return pid


def unmount(directory: Path) -> None:
    """Ask whichever server has this mount to stop, and wait for it."""
    if directory not in mounts.our_mounts():
        raise Error(
            f"fusetty is not mounted on {directory}; 'mount -t fuse.fusetty' lists where it is"
        )
    with contextlib.suppress(OSError):  # a dead server, or another user's
        server = pidfd_open(server_pid(directory))
        try:
            with contextlib.suppress(OSError):
                (directory / "ctl/.stop").write_text("1")
            select.select([server], [], [], _PATIENCE)
        finally:
            os.close(server)
    if directory in mounts.our_mounts():
        mounts.unmount(directory)


def find_mount(directory: PathLike | None) -> Path:
    """The mount that was named, or else the one in FUSETTY_DIR, or else the only one."""
    named, mounted = directory or os.environ.get("FUSETTY_DIR"), mounts.our_mounts()
    if not named and len(mounted) != 1:
        listed = ", ".join(map(str, mounted))
        raise Error(
            f"fusetty is mounted on {listed}; name one of them"
            if mounted
            else "fusetty is not mounted; run 'fusetty mount DIR' first"
        )
    found = absolute(named) if named else mounted[0]
    if found not in mounted:
        raise Error(f"fusetty is not mounted on {found}; run 'fusetty mount {found}' first")
    if mounts.is_dead(found):
        raise Error(f"the server of {found} has died; run 'fusetty mount {found}' again")
    return found
