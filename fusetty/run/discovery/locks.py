"""A /run/lock in which the lock files of ports are shared only by those who share the ports.

cu, minicom and their kin lock a port by a file named after it, such as LCK..ttyUSB0. Our ttyUSB0 is
not the host's, nor that of another mount. So the directory is one that belongs to the mount.
"""

import contextlib
import itertools
import os
import re
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

from fusetty.host.log import ignoring
from fusetty.run.discovery import namespace
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.dev import Dev

_PLACES = ("/run/lock", "/var/lock", "/var/spool/lock")  # as a rule, links make them one
_LOCKDEV = "lockdev"  # the directory in which Fedora keeps them
_PORT_LOCK = re.compile(r"(LCK|LK)\..*")  # by name, by device number or by process
_FOR_ALL = 0o1777


class Locks:
    """The lock directories for a mount's ports. With no mount, no other launcher shares them."""

    def __init__(self, mount: Path | None, aliases: Mapping[str, str]) -> None:
        self._mount, self._aliases = mount, aliases
        self._directories: list[_LockDirectory] = []

    def cover(self, dev: Dev) -> list[Cover]:
        """Cover those of the host. `dev` keeps a way to them."""
        places = sorted({os.path.realpath(each) for each in _PLACES if os.path.isdir(each)})
        self._directories = [_LockDirectory(place, dev) for place in places]
        self.share()
        return list(self._directories)

    def share(self) -> None:
        """Use the store of the mount's server. A server that takes its place has another."""
        if self._mount and self._directories:
            with ignoring(OSError), _opened_store(self._mount) as store:
                shared = _join(store, self._aliases)
                for directory in self._directories:
                    directory.move_into(shared)


class _LockDirectory(Cover):
    """The host's other entries show as links, which mean the same to every launcher."""

    def __init__(self, root: str, dev: Dev) -> None:
        self._name = "locks" + root.replace("/", "-")
        self._has_moved = False
        if not os.path.isdir(self.on_host("")):  # or a launcher above us has kept it already
            dev.keep(self._name, root, stat.S_IFDIR)
        super().__init__(root)
        os.chmod(root, _FOR_ALL)

    def on_host(self, name: str) -> str:
        return f"/dev/.host/{self._name}/{name}"

    def move_into(self, shared: str) -> None:
        """From now on, keep the files in a directory there."""
        _make_directory(f"{shared}/{self._name}")
        if self._has_moved:  # nothing can be mounted on a directory that has been removed
            namespace.detach(self.root)
        namespace.bind(f"{shared}/{self._name}", self.root)
        self._has_moved = True
        os.dup2(opened := os.open(self.root, os.O_PATH), self.fd, inheritable=False)
        os.close(opened)
        for name in os.listdir(self.root):
            if not os.path.lexists(self.on_host(name)):  # the host lost it since the last launcher
                self.remove(name)
        for entry in os.scandir(self.on_host("")):
            with contextlib.suppress(FileExistsError):
                self._show(entry.name, entry, by_link=True)

    def remove(self, name: str) -> None:
        if os.path.islink(f"{self.root}/{name}") and not _PORT_LOCK.fullmatch(name):
            super().remove(name)

    def _show(self, name: str, entry: os.DirEntry[str], by_link: bool) -> None:
        if name == _LOCKDEV:
            _make_directory(f"{self.root}/{name}")
        elif not _PORT_LOCK.fullmatch(name):
            os.symlink(self.on_host(name), name, dir_fd=self.fd)


@contextlib.contextmanager
def _opened_store(mount: Path) -> Iterator[str]:
    """It is out of reach if the mount is another user's, or is served from another container."""
    fd = os.open((mount / "ctl/.locks").read_text(), os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        if os.fstat(fd).st_uid != os.geteuid():
            raise PermissionError
        yield f"/proc/self/fd/{fd}"
    finally:
        os.close(fd)


def _join(store: str, aliases: Mapping[str, str]) -> str:
    """The first directory in the store whose users give none of our aliases to another node."""
    directories = (f"{store}/{number}" for number in itertools.count())
    return next(each for each in directories if _record(each, aliases))


def _record(directory: str, aliases: Mapping[str, str]) -> bool:
    """Note the aliases there as links, and return whether they agree with those noted before."""
    os.makedirs(f"{directory}/aliases", exist_ok=True)
    # A lock file has only the last part of a name, so two aliases may have one between them.
    nodes = {os.path.basename(name): os.path.normpath(node) for name, node in aliases.items()}
    for name, node in nodes.items():
        link = f"{directory}/aliases/{name}"
        with contextlib.suppress(FileExistsError):
            os.symlink(node, link)
        if os.readlink(link) != node:
            return False
    return True


def _make_directory(path: str) -> None:
    with contextlib.suppress(FileExistsError):
        os.mkdir(path)
        os.chmod(path, _FOR_ALL)
