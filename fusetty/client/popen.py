"""Starting one program under `fusetty run`, as subprocess.Popen would start it without."""

import inspect
import os
import subprocess
from pathlib import Path
from typing import Any

from fusetty.client.servers import find_mount
from fusetty.errors import Error
from fusetty.host import messages
from fusetty.host.children import python_module


def launcher_command(*options: str, dev: bool = True) -> list[str]:
    """To go before a command. The PYTHON variables in its environment are not meant for us."""
    return python_module("fusetty", "run", *["--dev"] * dev, *options, "--", flags=["-E"])


def popen(directory: Path, *positional: Any, **named: Any) -> subprocess.Popen[Any]:
    find_mount(directory)
    options = inspect.signature(subprocess.Popen).bind(*positional, **named).arguments
    args, executable = options.pop("args"), options.pop("executable", None)
    command = [args] if isinstance(args, str | bytes | os.PathLike) else list(args)
    if options.pop("shell", False):
        command = [executable or "/bin/sh", "-c", *command]
    program = executable or command[0]
    report, theirs = messages.pair()
    writer = theirs.detach()
    with report:
        try:
            if options.get("close_fds", True) or options.get("pass_fds"):
                options["pass_fds"] = (*options.get("pass_fds", ()), writer)
            else:
                os.set_inheritable(writer, True)
            launcher = launcher_command(
                f"--mount={directory}", f"--report={writer}", f"--executable={os.fsdecode(program)}"
            )
            process = subprocess.Popen([*launcher, *command], **options)
        finally:
            os.close(writer)
        verb, refusal, _ = messages.receive(report)
    if verb:
        reason, code = refusal
        with process:  # which closes its pipes, and waits
            raise OSError(code, os.strerror(code), program) if code else Error(reason)
    process.args = args
    return process
