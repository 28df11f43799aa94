"""A launcher's sockets, which only its user and root can reach.

They lie in a directory of mode 0700, so the kernel keeps other users out. It does so by their true
ids, which a launcher in a user namespace cannot see. The directory has a random name, and the
launcher takes that as its process name only once it has made it. So nobody can take the name first,
and a pid is enough to find it, even for a program whose environment has been cleared.
"""

import contextlib
import errno
import os
import re
import shutil
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from fusetty.errors import Error, refusal
from fusetty.host import processes

_PLACES = ("/dev/shm", "/tmp")  # not TMPDIR, on which the two ends need not agree
_NAME = re.compile(r"fusetty\.[0-9a-z]{7}")  # a process name has 15 characters at most
_LETTERS = "0123456789abcdefghijklmnopqrstuv"
_CREDENTIALS = struct.Struct("iII")


class Peer(NamedTuple):
    """Who made the other end of a connection, by this process's numbers."""

    pid: int
    uid: int


def peer_of(connection: socket.socket) -> Peer:
    """As the kernel recorded it when the connection was made."""
    raw = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return Peer(*_CREDENTIALS.unpack(raw)[:2])


def make_directory() -> None:
    """Give this process a directory for `listen`. Call it in the main thread."""
    Path("/proc/self/comm").write_text(_new_directory().name)


def remove_directory(pid: int) -> None:
    """That of this process, or of a child that was killed and has not been waited for."""
    for directory in filter(_is_ours, _possible_directories(pid)):
        shutil.rmtree(directory, ignore_errors=True)


def is_launcher(pid: int) -> bool:
    """Whether that process has made a directory."""
    return bool(_possible_directories(pid))


def listen(name: str) -> socket.socket:
    """A listening socket in this process's directory. Take connections from it with `accept`."""
    directory = next(filter(_is_ours, _possible_directories(os.getpid())))
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(str(directory / name))
    listener.listen(socket.SOMAXCONN)
    return listener


def accept(listener: socket.socket) -> socket.socket:
    """The next connection. One from another user is closed unread, and raises PermissionError."""
    connection, _ = listener.accept()
    uid = peer_of(connection).uid
    # Root has no number in a user's namespace. Nobody else without one gets past the directory.
    if uid not in (0, os.geteuid()) and _has_a_number(uid):
        connection.close()
        raise refusal(errno.EACCES)
    return connection


def connect(pid: int, name: str, timeout: float | None) -> socket.socket | None:
    """A connection to that very process, if it is a launcher of this user's, or we are root."""
    for directory in _possible_directories(pid):
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        connection.settimeout(timeout)
        with contextlib.suppress(OSError):
            connection.connect(str(directory / name))
            peer = peer_of(connection)
            if peer.pid == pid and os.geteuid() in (0, peer.uid):
                return connection
        connection.close()
    return None


def _new_directory() -> Path:
    failures = []
    for place in _PLACES:
        while True:
            name = "fusetty." + "".join(_LETTERS[byte % len(_LETTERS)] for byte in os.urandom(7))
            try:
                (directory := Path(place, name)).mkdir(0o700)
            except FileExistsError:
                continue
            except OSError as error:
                failures.append(f"{place} ({error.strerror})")
                break
            return directory
    raise Error(f"cannot make sockets in {' or '.join(failures)}; mount a tmpfs on one of them")


def _possible_directories(pid: int) -> list[Path]:
    process = processes.describe(pid)
    if not (process and _NAME.fullmatch(process.command)):
        return []
    return [Path(place, process.command) for place in _PLACES]


def _is_ours(directory: Path) -> bool:
    try:
        return directory.lstat().st_uid == os.geteuid()
    except OSError:
        return False


def _has_a_number(uid: int) -> bool:
    ranges = (
        map(int, line.split()) for line in Path("/proc/self/uid_map").read_text().splitlines()
    )
    return any(first <= uid < first + count for first, _, count in ranges)
