"""A /dev of this process tree's own."""

import os
import stat
from pathlib import Path

from fusetty.host.log import ignoring
from fusetty.model import device_numbers
from fusetty.run.discovery import namespace
from fusetty.run.discovery.cover import Cover


class Dev:
    def __init__(self, ptys_of: Path | None, tty_of: Path | None) -> None:
        """Each argument is a mount, whose nodes of that kind replace the host's."""
        self.cover = Cover("/dev")
        self._claims: dict[str, list[str]] = {}  # for each link, its possible targets
        self._ptys_of, self._tty_of = ptys_of, tty_of
        if mount := ptys_of or tty_of:
            self.take_nodes_of(mount)
        if tty_of:
            with ignoring(FileNotFoundError):  # where it leads from a kernel terminal
                self.keep("tty", self.cover.on_host("tty"), stat.S_IFCHR)
        if not ptys_of and os.path.exists("/dev/ptmx") and not os.path.islink("/dev/ptmx"):
            self._keep_kernel_ptmx()
        namespace.mount("none", "/dev", flags=namespace.SHARED)  # with namespaces made below us

    def take_nodes_of(self, mount: Path) -> None:
        """Show those of tty, ptmx and pts that are to be this mount's: again after a remount."""
        if mount == self._tty_of:
            self.cover.link("tty", str(self._open_to_all(mount) / ".tty"))
        if mount == self._ptys_of:
            self.cover.link("ptmx", str(self._open_to_all(mount) / "ptmx"))
            self.cover.bind("pts", str(mount / "pts"), stat.S_IFDIR)

    def add_node(self, name: str, source: Path) -> None:
        with ignoring(OSError):  # it has gone again, and we shall be told
            self.cover.bind(name, str(source), stat.S_IFCHR)

    def add_link(self, name: str, target: str) -> None:
        """Where several want one name, as two chips with no serial number do, the last has it."""
        self._claims.setdefault(name, []).append(target)
        self.cover.link(name, target)

    def remove_link(self, name: str, target: str) -> None:
        targets = self._claims[name]
        was_shown = targets[-1] == target
        targets.remove(target)
        if not targets:
            del self._claims[name]
            self.cover.remove(name)
            self.cover.prune(os.path.dirname(name))
        elif was_shown:
            self.cover.link(name, targets[-1])

    def keep(self, name: str, source: str, kind: int) -> None:
        """Keep a way to `source` as /dev/.host/NAME, for our links to lead to."""
        self.cover.bind(f".host/{name}", source, kind)
        os.chmod("/dev/.host", 0o111)  # so that no search of /dev finds the host's ports

    def _open_to_all(self, mount: Path) -> Path:
        """A directory with the mount's ptmx and tty that root's command can enter as any user."""
        way = (mount, *mount.parents)
        if os.geteuid() or all(each.stat().st_mode & stat.S_IXOTH for each in way):
            return mount
        name = f"mount-{mount.stat().st_dev}"
        self.keep(name, str(mount / ".for-others"), stat.S_IFDIR)
        return Path("/dev/.host", name)

    def _keep_kernel_ptmx(self) -> None:
        """The kernel opens ptmx only where it lies beside pts, so it cannot be bound by itself."""
        self.cover.claim("ptmx")
        try:
            os.mknod("/dev/ptmx", stat.S_IFCHR, device_numbers.PTMX)
            os.chmod("/dev/ptmx", 0o666)
        except PermissionError:
            namespace.mount("none", "/dev", flags=namespace.UNBINDABLE)
            self.keep("dev", self.cover.on_host(""), stat.S_IFDIR)
            self.cover.link("ptmx", ".host/dev/ptmx")
