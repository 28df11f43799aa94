"""Directories and links, served by pyfuse3."""

import errno
import functools
import itertools
import logging
import os
import stat
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NoReturn, ParamSpec, TypeVar

import pyfuse3
from pyfuse3 import EntryAttributes, FileHandleT, FUSEError, InodeT, RequestContext

from fusetty.server.devices.nodes import Directory, Link, Node, StreamNode
from fusetty.server.fuse.attributes import MOUNTED_AT
from fusetty.server.fuse.inodes import Inodes

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")


def guarded(method: Callable[P, Awaitable[R]]) -> Callable[P, Coroutine[Any, Any, R]]:
    """pyfuse3 would stop serving at any exception but its own."""

    @functools.wraps(method)
    async def call(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return await method(*args, **kwargs)
        except FUSEError:
            raise
        except Exception:
            log.exception("bug while serving a directory; its caller gets EIO")
            raise FUSEError(errno.EIO) from None

    return call


class Tree(pyfuse3.Operations):
    def __init__(self, inodes: Inodes) -> None:
        super().__init__()
        self._inodes = inodes
        self._numbers = itertools.count(1)
        self._listings: dict[int, list[tuple[str, Node]]] = {}

    def _node(self, inode: int) -> Node:
        if inode not in self._inodes.nodes:
            raise FUSEError(errno.ENOENT)
        return self._inodes.nodes[inode]

    def _children(self, inode: int) -> dict[str, Node]:
        node = self._node(inode)
        if not isinstance(node, Directory):
            raise FUSEError(errno.ENOTDIR)
        return node.children

    def _attributes(self, node: Node) -> EntryAttributes:
        entry, kind = EntryAttributes(), stat.S_IFCHR if isinstance(node, StreamNode) else node.kind
        entry.st_ino, entry.st_mode = InodeT(node.inode), pyfuse3.ModeT(kind | node.mode)
        entry.st_uid, entry.st_gid = node.uid, node.gid
        entry.st_atime_ns = entry.st_mtime_ns = entry.st_ctime_ns = MOUNTED_AT * 10**9
        return entry

    @guarded
    async def setattr(
        self,
        inode: InodeT,
        attr: EntryAttributes,
        fields: pyfuse3.SetattrFields,
        fh: FileHandleT | None,
        ctx: RequestContext,
    ) -> EntryAttributes:
        if fields.update_mode or fields.update_uid or fields.update_gid:
            raise FUSEError(errno.EPERM)  # ctl/ stays its owner's alone
        return self._attributes(self._node(inode))

    @guarded
    async def readlink(self, inode: InodeT, ctx: RequestContext) -> pyfuse3.FileNameT:
        node = self._node(inode)
        if not isinstance(node, Link):
            raise FUSEError(errno.EINVAL)
        return pyfuse3.FileNameT(os.fsencode(node.target_for(ctx.pid)))

    @guarded
    async def opendir(self, inode: InodeT, ctx: RequestContext) -> FileHandleT:
        number = FileHandleT(next(self._numbers))
        children = self._children(inode).items()
        self._listings[number] = [entry for entry in children if not entry[0].startswith(".")]
        return number

    @guarded
    async def readdir(self, fh: FileHandleT, start_id: int, token: pyfuse3.ReaddirToken) -> None:
        for place, (name, node) in enumerate(self._listings[fh][start_id:], start_id + 1):
            encoded = pyfuse3.FileNameT(os.fsencode(name))
            if not pyfuse3.readdir_reply(token, encoded, self._attributes(node), place):
                break

    async def releasedir(self, fh: FileHandleT) -> None:
        self._listings.pop(fh, None)

    async def statfs(self, ctx: RequestContext) -> pyfuse3.StatvfsData:
        data = pyfuse3.StatvfsData()
        data.f_bsize, data.f_frsize, data.f_namemax = 4096, 4096, 255
        return data

    async def create(self, *args: object, **kwargs: object) -> NoReturn:
        raise FUSEError(errno.ENOENT)  # most likely `echo > port` for one that is unplugged

    async def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise FUSEError(errno.EPERM)

    mknod = mkdir = unlink = rmdir = symlink = rename = link = _refuse
