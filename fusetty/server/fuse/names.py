"""The requests about names and attributes that the tap answers. Each returns False to pass."""

import errno
import os
from functools import partial
from pathlib import Path

from fusetty.engine.clock import Clock
from fusetty.server.devices.nodes import Directory, StreamNode
from fusetty.server.fuse import protocol as p
from fusetty.server.fuse.announcer import Announcer
from fusetty.server.fuse.attributes import Attributes, pack
from fusetty.server.fuse.callers import Callers
from fusetty.server.fuse.channel import Channel
from fusetty.server.fuse.files import Files
from fusetty.server.fuse.fionread import Fionread
from fusetty.server.fuse.inodes import TWIN, Inodes
from fusetty.server.fuse.lookups import Lookups
from fusetty.server.fuse.rewind import Rewinder


class Names:
    def __init__(
        self,
        channel: Channel,
        files: Files,
        callers: Callers,
        directory: Path,
        root: Directory,
        clock: Clock,
    ) -> None:
        self._channel, self._body = channel, channel.buffer[p.HEADER_SIZE :]
        self._attributes, self._callers = Attributes(channel, files, clock), callers
        self.rewinder = Rewinder(directory, clock, files.refresh)
        self.announcer = Announcer(directory, root, clock)
        self.inodes = Inodes(
            root, lambda inode: Fionread(channel, inode, self.rewinder.start), files.inodes
        )
        self.lookups = Lookups(channel, self.inodes, self._attributes, callers)
        self.handlers = {
            p.LOOKUP: self._lookup,
            p.GETATTR: self._getattr,
            p.SETATTR: self._setattr,
            p.UNLINK: self._unlink,
            p.MKNOD: self._mknod,
            p.FORGET: self._forget,
            p.BATCH_FORGET: self._forget_many,
        }

    def _lookup(self, unique: int, inode: int, pid: int) -> bool:
        (length,) = p.U32.unpack_from(self._channel.buffer)
        name = os.fsdecode(self._body[: length - p.HEADER_SIZE - 1].tobytes())
        if change := self.announcer.change_by(pid):
            self.lookups.reply(unique, self.announcer.look_up(change, name))
        elif rewound := self.inodes.nodes.get(self.rewinder.look_up(name) or 0):
            entry = self.lookups.entry(rewound)  # it goes ahead of the replies that are held back
            self._channel.send(p.OUT.pack(p.OUT.size + len(entry), 0, unique) + entry)
        else:
            self.lookups.look_up(unique, inode, name, pid)
        return True

    def _getattr(self, unique: int, inode: int, pid: int) -> bool:
        if stream := self.inodes.stream(inode):
            answer = partial(self._get_stream, unique, *stream)
            self._callers.announce_stat(pid, answer) if stream[0].is_bound else answer()
        elif node := self.inodes.nodes.get(inode):
            attributes = pack(node, as_device=inode > TWIN)
            self._channel.reply(unique, p.ATTR_OUT.pack(p.FOREVER) + attributes)
        else:
            self._channel.refuse(unique, errno.ENOENT)
        return True

    def _get_stream(self, unique: int, node: StreamNode, fionread: Fionread) -> None:
        self._attributes.get(unique, node, fionread, may_store=not self.rewinder.holding)

    def _setattr(self, unique: int, inode: int, pid: int) -> bool:
        if stream := self.inodes.stream(inode):
            self._attributes.set(unique, *stream, self._body)
        return bool(stream)

    def _unlink(self, unique: int, inode: int, pid: int) -> bool:
        if change := self.announcer.change_by(pid):
            self._channel.reply(unique)
        return bool(change)

    def _mknod(self, unique: int, inode: int, pid: int) -> bool:
        if change := self.announcer.change_by(pid):
            self.lookups.reply(unique, change.node)
        return bool(change)

    def _forget(self, unique: int, inode: int, pid: int) -> bool:
        self.inodes.forget(inode, p.U64.unpack_from(self._body)[0])
        return True

    def _forget_many(self, unique: int, inode: int, pid: int) -> bool:
        (count,) = p.U32.unpack_from(self._body)
        for forgotten in p.PAIR.iter_unpack(self._body[8:][: count * p.PAIR.size]):
            self.inodes.forget(*forgotten)
        return True
