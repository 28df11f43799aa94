"""Refusing to start below a profiler with which we would deadlock, or which would see only us.

py-spy stops each thread of a process, and waits for all of them. With the supervisor's loop
stopped, a server below it cannot answer the supervisor's other threads, so they never stop.
"""

import contextlib
import os
import re
import shlex
from pathlib import Path

from fusetty.errors import Error
from fusetty.host import processes


def check_ancestors() -> None:
    """Raise Error, with the command that works, if py-spy has started us in a way that does not."""
    for pid in processes.ancestors(os.getpid()):
        if (process := processes.describe(pid)) and process.command == "py-spy":
            with contextlib.suppress(OSError):
                words = os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")[:-1]
                _check_py_spy(words, samples_us=pid == os.getppid())


def _check_py_spy(words: list[str], samples_us: bool) -> None:
    options = words[: words.index("--")] if "--" in words else words
    follows = any(re.fullmatch(r"--subprocesses|-[Ftgin]*s.*", word) for word in options)
    missing = [] if follows else ["--subprocesses"]
    missing += [] if "--nonblocking" in options else ["--nonblocking"]
    if missing and (follows or samples_us):
        command = shlex.join([*words[:2], *missing, *words[2:]])
        raise Error(
            f"py-spy cannot pause or follow the launcher's processes this way; run: {command}"
        )
