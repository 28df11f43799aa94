"""A directory of ours, mounted over one of the host's, through which the host's entries show."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterator

from fusetty.host.log import ignoring
from fusetty.run.discovery import namespace

Hides = Callable[[str, os.DirEntry[str]], bool]  # given where it would be shown


def write_new(directory: int, name: str, data: bytes) -> None:
    """Create a read-only file in an open directory."""
    fd = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o444, dir_fd=directory)
    try:
        os.write(fd, data)
    finally:
        os.close(fd)


class Cover:
    """Names are relative to `root`. One that we have claimed never shows the host's entry again."""

    def __init__(self, root: str, read_only: bool = False) -> None:
        self.root = root
        self.hides: Hides = lambda path, entry: False
        self._host = os.open(root, os.O_PATH)
        # For a user who is not root the files are that user's, and must not be writable for it.
        self._mode = 0o555 if os.geteuid() else 0o755
        namespace.mount("fusetty", root, "tmpfs", namespace.NO_SET_ID, f"mode={self._mode:o}")
        self.fd = os.open(root, os.O_PATH)  # through which we can write in any case
        if read_only:
            namespace.bind(root, root)
            flags = namespace.REMOUNT | namespace.BIND | namespace.NO_SET_ID | namespace.READ_ONLY
            namespace.mount("none", root, flags=flags)
        self._claimed: set[str] = set()
        self._shown: dict[str, dict[str, int]] = {"": {}}  # by directory, the host's inodes
        self._linked: set[str] = set()
        self._refresh("")

    def on_host(self, name: str) -> str:
        """A path to the host's entry of this name, beneath the cover."""
        return f"/proc/self/fd/{self._host}/{name}"

    def host_directories(self) -> Iterator[str]:
        """Those whose changes call for a `refresh`."""
        return map(self.on_host, self._shown)

    def refresh(self) -> None:
        """Catch up with what the host has gained and lost, and with `hides`."""
        for directory in self._shown:
            self._refresh(directory)

    def hide_in_subdirectories(self, directory: str = "") -> None:
        """Take over each directory that holds a hidden entry. The others are shown whole."""
        filesystem = os.fstat(self._host).st_dev
        with ignoring(OSError), os.scandir(self.on_host(directory)) as entries:
            for entry in entries:
                name = os.path.join(directory, entry.name)
                if self.hides(f"{self.root}/{name}", entry):
                    self.directory(directory)
                elif entry.is_dir(follow_symlinks=False) and entry.stat().st_dev == filesystem:
                    self.hide_in_subdirectories(name)

    def directory(self, name: str, by_links: bool = False) -> None:
        """Make a directory that we can add to. Links are quicker where the host's has thousands."""
        if name not in self._shown:
            self.claim(name)
            os.mkdir(name, self._mode, dir_fd=self.fd)
            self._shown[name] = {}
            if by_links and os.path.isdir(self.on_host(name)):
                self._linked.add(name)
                self.bind(f"{name}.host", self.on_host(name), stat.S_IFDIR)
            self._refresh(name)

    def claim(self, name: str) -> None:
        """Clear the place for an entry of ours."""
        directory, _, last = name.rpartition("/")
        self.directory(directory)
        self._claimed.add(name)
        if self._shown[directory].pop(last, None) is not None:
            self.remove(name)

    def link(self, name: str, target: str) -> None:
        """Put a symbolic link of ours here."""
        self.claim(name)
        self._replacing(name, lambda: os.symlink(target, name, dir_fd=self.fd))

    def write(self, name: str, data: bytes) -> None:
        """Put a read-only file of ours here."""
        self.claim(name)
        self._replacing(name, lambda: write_new(self.fd, name, data))

    def bind(self, name: str, source: str, kind: int) -> None:
        """Show `source` here. A listing of the directory will call it a file of this kind."""
        self.claim(name)
        self._replacing(name, lambda: self._make_mount_point(name, kind, 0))
        beneath = os.open(name, os.O_PATH, dir_fd=self.fd)
        try:
            namespace.bind(source, f"{self.root}/{name}")
            # IN_ATTRIB, which watchers know from udev as the sign that a new node is ready.
            os.chmod(f"/proc/self/fd/{beneath}", 0)
        finally:
            os.close(beneath)

    def remove(self, name: str) -> None:
        """Remove the entry, and whatever is mounted on it."""
        with ignoring(OSError):
            try:
                self._unlink(name)
            except OSError:
                namespace.detach(f"{self.root}/{name}")
                self._unlink(name)

    def prune(self, directory: str) -> None:
        """Remove it and those above it, as far as they are empty."""
        with contextlib.suppress(OSError):
            while directory:
                os.rmdir(directory, dir_fd=self.fd)
                del self._shown[directory]
                self._claimed = {n for n in self._claimed if not n.startswith(f"{directory}/")}
                directory = directory.rpartition("/")[0]

    def _refresh(self, directory: str) -> None:
        shown, prefix = self._shown[directory], directory and f"{directory}/"
        wanted = {}
        with ignoring(OSError), os.scandir(self.on_host(directory)) as entries:
            for entry in entries:
                with ignoring(OSError):  # here and below: the host has just removed it
                    name = prefix + entry.name
                    if name not in self._claimed and not self.hides(f"{self.root}/{name}", entry):
                        wanted[entry.name] = entry
        for name, inode in list(shown.items()):
            if name not in wanted or wanted[name].inode() != inode:
                del shown[name]
                self.remove(prefix + name)
        for name in wanted.keys() - shown.keys():
            with ignoring(OSError):
                shown[name] = wanted[name].inode()
                self._show(prefix + name, wanted[name], directory in self._linked)

    def _show(self, name: str, entry: os.DirEntry[str], by_link: bool) -> None:
        if by_link:
            os.symlink(
                f"{self.root}/{os.path.dirname(name)}.host/{entry.name}", name, dir_fd=self.fd
            )
        elif entry.is_symlink():
            os.symlink(os.readlink(entry), name, dir_fd=self.fd)
        else:
            found = entry.stat()
            kind = stat.S_IFMT(found.st_mode)
            self._replacing(name, lambda: self._make_mount_point(name, kind, found.st_rdev))
            namespace.bind(entry.path, f"{self.root}/{name}")

    def _make_mount_point(self, name: str, kind: int, rdev: int) -> None:
        """Until something is mounted on it, opening it fails: it is never an empty file."""
        if kind == stat.S_IFDIR:
            os.mkdir(name, 0, dir_fd=self.fd)
            return
        with ignoring(PermissionError):
            os.mknod(name, kind, rdev, dir_fd=self.fd)
            return
        try:
            os.mknod(name, stat.S_IFCHR, 0, dir_fd=self.fd)  # 0:0, which anyone may make
        except PermissionError:
            os.mknod(name, stat.S_IFSOCK, dir_fd=self.fd)

    def _replacing(self, name: str, make: Callable[[], object]) -> None:
        try:
            make()
        except FileExistsError:  # such as what `echo > /dev/ttyUSB0` left while it was unplugged
            self.remove(name)
            make()

    def _unlink(self, name: str) -> None:
        try:
            os.unlink(name, dir_fd=self.fd)
        except IsADirectoryError:
            os.rmdir(name, dir_fd=self.fd)
