"""Refusing to start below a profiler with which we would deadlock, or which would see only us.

py-spy stops each thread of a process, and waits for all of them. With the supervisor's loop
stopped, a server below it cannot answer the supervisor's other threads, so they never stop.
"""

import os
import re
import shlex
from pathlib import Path

from fusetty.errors import Error
from fusetty.host import processes
from fusetty.host.log import ignoring
from fusetty.run.job import Job


def check_ancestors(front: int, job: Job) -> None:
    """Raise Error, with the command that works, if py-spy has started us in a way that does not."""
    for distance, pid in enumerate(processes.ancestors(front)):
        if (process := processes.describe(pid)) and process.command == "py-spy":
            with ignoring(OSError):
                words = os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")[:-1]
                if remedy := _remedy(words, job, samples_us=distance == 0):
                    raise Error(f"py-spy cannot profile a launcher that it starts; {remedy}")


def _remedy(words: list[str], job: Job, samples_us: bool) -> str | None:
    if samples_us and job.directory:
        return "put py-spy after the launcher's --"
    if samples_us:  # pytest has replaced itself with us
        options = ["--dev"] * job.dev + [f"--clock={job.clock}"] * bool(job.clock)
        return f"run: {shlex.join(['fusetty', 'run', *options, '--', *words])}"
    options = words[: words.index("--")] if "--" in words else words
    follows = any(re.fullmatch(r"--subprocesses|-[Ftgin]*s.*", word) for word in options)
    if follows and "--nonblocking" not in options:
        return f"run: {shlex.join([*words[:2], '--nonblocking', *words[2:]])}"
    return None
