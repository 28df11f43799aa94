"""What becomes of the command and its descendants when their supervisor has died."""

import os
import re
import signal
import tempfile
import time
from pathlib import Path

from fusetty.host import mounts
from fusetty.host.log import ignoring
from fusetty.run.calls.seccomp import Listener
from fusetty.run.supervisor import let_go_of_files

_PATIENCE = 5  # seconds between SIGTERM and SIGKILL, and after that


def let_calls_through(listener: Listener) -> None:
    """Leave a process that does so. With nobody listening, watched calls would fail with ENOSYS."""
    if os.fork() == 0:
        try:
            os.setsid()
            let_go_of_files()
            listener.stand_in()
        finally:
            os._exit(0)


def mount_namespace(pid: int) -> str | None:
    """None for a process that has exited, or that we may not look into."""
    with ignoring(OSError):
        return os.readlink(f"/proc/{pid}/ns/mnt")
    return None


def end_all_in(namespace: str) -> None:
    """End the processes of a private /dev, which no longer follows its adapters."""

    def members() -> list[int]:
        pids = map(int, filter(str.isdigit, os.listdir("/proc")))
        return [pid for pid in pids if mount_namespace(pid) == namespace]

    directories = {each for pid in members()[:1] for each in _temporary_mounts(pid)}
    for number in (signal.SIGTERM, signal.SIGKILL):
        deadline = time.monotonic() + _PATIENCE
        for pid in members():
            with ignoring(OSError):
                os.kill(pid, number)
        while members() and time.monotonic() < deadline:
            time.sleep(0.02)
    for directory in directories - set(mounts.our_mounts()):
        with ignoring(OSError):
            directory.rmdir()


def _temporary_mounts(pid: int) -> list[Path]:
    """A user's servers cannot unmount these without the supervisor, and so cannot remove them."""
    place = rf"{re.escape(tempfile.gettempdir())}/fusetty-\w{{8}}"
    with ignoring(OSError):
        table = Path(f"/proc/{pid}/mountinfo").read_text(errors="replace")
        return list(map(Path, re.findall(rf" / ({place}) .* - {mounts.FILESYSTEM} ", table)))
    return []
