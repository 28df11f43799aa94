"""The names in a mount, and what stands behind each."""

import itertools
import os
import stat
from collections.abc import Callable
from typing import Protocol

from fusetty.engine.calls import Device
from fusetty.model import device_numbers

_inodes = itertools.count(2)


class Node:
    kind = stat.S_IFREG

    def __init__(self, mode: int) -> None:
        self.inode = next(_inodes)
        self.mode, self.uid, self.gid = mode, os.getuid(), os.getgid()


class Directory(Node):
    kind = stat.S_IFDIR

    def __init__(self, mode: int, permanent: bool = False) -> None:
        super().__init__(mode)
        self.permanent = permanent  # so the kernel may remember its name
        self.children: dict[str, Node] = {}


class Link(Node):
    """A symbolic link that may lead each calling thread somewhere else."""

    kind = stat.S_IFLNK

    def __init__(self, target_for: Callable[[int], str]) -> None:
        super().__init__(0o777)
        self.target_for = target_for


class Release(Protocol):
    """Lets a write return."""

    def __call__(self, code: int = 0, /) -> None:
        """With an errno, the write fails after all."""


class ControlFile(Node):
    """A short text. `write` raises Error to refuse with EINVAL, or else OSError.

    After a good write, `after_write` is given a function. The writer waits until that is called,
    deaf to signals, while all else is served.
    """

    after_write: Callable[[Release], None] | None = None

    def __init__(
        self, read: Callable[[], str] | None = None, write: Callable[[str], object] | None = None
    ) -> None:
        super().__init__((0o400 if read else 0) | (0o200 if write else 0))
        self.read, self.write = read, write


class StreamNode(Node):
    """A device. With `per_open`, opens have different inputs and each needs an inode of its own."""

    def __init__(
        self,
        device: Device,
        mode: int,
        rdev: int = device_numbers.CONTROL_STREAM,
        per_open: bool = False,
    ) -> None:
        super().__init__(mode)
        self.device, self.rdev, self.per_open = device, rdev, per_open
        self.original = self
        self.is_bound = False  # into a launcher's /dev, where no lookup reaches us

    def clone(self) -> "StreamNode":
        twin = StreamNode(self.device, self.mode, self.rdev)
        twin.uid, twin.gid = self.uid, self.gid
        twin.original = self
        return twin
