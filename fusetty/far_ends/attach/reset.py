"""The user's own way to reset a simulator: a command, or a function."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Callable, Sequence
from functools import partial

from fusetty.errors import Error
from fusetty.far_ends.attach.peer import as_words, complaint_about
from fusetty.far_ends.callbacks import call, check_function
from fusetty.host.monotonic import monotonic, pause
from fusetty.model.config.options import PathLike
from fusetty.model.text import quote

OnReset = str | Sequence[PathLike] | Callable[[], object]

_LONGEST = 10  # seconds


def reset_action(on_reset: OnReset) -> Callable[[], object]:
    """A string is for the shell."""
    if callable(on_reset):
        check_function(on_reset, "on_reset", takes="")
        return partial(call, on_reset)
    if isinstance(on_reset, str):
        return partial(_run, ["/bin/sh", "-c", on_reset], on_reset)
    words = as_words(on_reset)
    return partial(_run, words, " ".join(words))


def _run(words: list[str], name: str) -> None:
    try:
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        raise Error(f"{words[0]}: {error.strerror}; check the command that resets") from None
    deadline = monotonic() + _LONGEST
    while process.poll() is None:
        if monotonic() > deadline:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise Error(f"{quote(name)} did not end in {_LONGEST} s; start a simulator with &")
        pause(0.002)
    if complaint := complaint_about(name, process.returncode):
        raise Error(complaint)
