"""Where the lock files of one mount's ports are kept. run/discovery/locks.py says why.

The store is a temporary directory that the server makes when a launcher first asks for it.
"""

import contextlib
import functools
import os
import shutil
import tempfile
from pathlib import Path


@functools.cache
def make() -> str:
    """The store of this process, which is a server. Only its user can enter it."""
    return tempfile.mkdtemp(prefix=_prefix(os.getpid()))


def remove(server: int) -> None:
    """Remove the store of the server with this pid, which is ending or has ended."""
    with contextlib.suppress(OSError):  # a read-only container may have no temporary directory
        for store in Path(tempfile.gettempdir()).glob(f"{_prefix(server)}*"):
            shutil.rmtree(store)


def _prefix(server: int) -> str:
    """Containers that share /tmp have process ids in common."""
    return f"fusetty-locks-{os.stat('/proc/self/ns/pid').st_ino}-{server}-"
