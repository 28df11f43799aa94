"""A /run/lock in which the lock files of ports are shared only by those who share the ports.

cu, minicom and their kin lock a port by a file named after it, such as LCK..ttyUSB0. Our ttyUSB0 is
not the host's, nor that of another mount. So the directory is one that belongs to the mount.
"""

import contextlib
import itertools
import os
import re
import stat
from collections.abc import Mapping
from pathlib import Path

from fusetty.run.discovery import namespace
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.dev import Dev

_PLACES = ("/run/lock", "/var/lock", "/var/spool/lock")  # as a rule, links make them one
_LOCKDEV = "lockdev"  # the directory in which Fedora keeps them
_PORT_LOCK = re.compile(r"(LCK|LK)\..*")  # by name, by device number or by process
_FOR_ALL = 0o1777


def cover_locks(mount: Path | None, aliases: Mapping[str, Path], dev: Dev) -> list[Cover]:
    """Cover the host's lock directories. With no mount, nobody else has what is put there."""
    with contextlib.ExitStack() as stack:
        store = _open_store(mount, stack) if mount else None
        shared = store and _join(store, aliases)
        places = sorted({os.path.realpath(each) for each in _PLACES if os.path.isdir(each)})
        return [_LockDirectory(place, dev, shared) for place in places]


class _LockDirectory(Cover):
    """The host's other entries show as links, since other launchers use the same directory."""

    def __init__(self, root: str, dev: Dev, shared: str | None) -> None:
        name = "locks" + root.replace("/", "-")
        self._kept, self._source = f"/dev/.host/{name}", shared and f"{shared}/{name}"
        if not os.path.isdir(self._kept):  # or a launcher above us has covered the host's already
            dev.keep(name, root, stat.S_IFDIR)
        super().__init__(root)
        if os.path.isdir(self.on_host(_LOCKDEV)):
            _make_directory(f"{root}/{_LOCKDEV}")

    def on_host(self, name: str) -> str:
        return f"{self._kept}/{name}"

    def _mount(self) -> None:
        if self._source:
            _make_directory(self._source)
            namespace.bind(self._source, self.root)
            for entry in os.scandir(self.root):  # what the host has lost since the last launcher
                if entry.is_symlink() and not os.path.exists(entry):
                    Path(entry).unlink(missing_ok=True)
        else:
            namespace.mount("fusetty", self.root, "tmpfs", namespace.NO_SET_ID, "mode=1777")

    def _show(self, name: str, entry: os.DirEntry[str], by_link: bool) -> None:
        if name != _LOCKDEV and not _PORT_LOCK.fullmatch(name):
            os.symlink(self.on_host(name), name, dir_fd=self.fd)

    def remove(self, name: str) -> None:
        if os.path.islink(f"{self.root}/{name}"):  # and never a lock of ours with the same name
            super().remove(name)


def _open_store(mount: Path, stack: contextlib.ExitStack) -> str | None:
    """None if it is out of reach, as it is for another user's mount, or in another container."""
    with contextlib.suppress(OSError):
        fd = os.open((mount / "ctl/.locks").read_text(), os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW)
        stack.callback(os.close, fd)
        if os.fstat(fd).st_uid == os.geteuid():
            return f"/proc/self/fd/{fd}"
    return None


def _join(store: str, aliases: Mapping[str, Path]) -> str:
    """The first directory in the store whose users give none of our aliases to another node."""
    directories = (f"{store}/{number}" for number in itertools.count())
    return next(each for each in directories if _record(each, aliases))


def _record(directory: str, aliases: Mapping[str, Path]) -> bool:
    """Note the aliases there as links, and return whether they agree with those noted before."""
    os.makedirs(f"{directory}/aliases", exist_ok=True)
    for name, node in {os.path.basename(name): node for name, node in aliases.items()}.items():
        with contextlib.suppress(FileExistsError):
            os.symlink(node, f"{directory}/aliases/{name}")
        if os.readlink(f"{directory}/aliases/{name}") != str(node):
            return False
    return True


def _make_directory(path: str) -> None:
    with contextlib.suppress(FileExistsError):
        os.mkdir(path)
        os.chmod(path, _FOR_ALL)
