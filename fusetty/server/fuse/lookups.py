"""Finding a name.

The kernel opens a character device itself, so a stream has to be a regular file. But it asks for
the name at every use, and a caller that is in stat gets a twin: a character device with the same
st_ino.
"""

import errno
from functools import partial

from fusetty.host import processes
from fusetty.host.ptrace import SystemCall
from fusetty.server.devices.nodes import Directory, Node, StreamNode
from fusetty.server.fuse import protocol as p
from fusetty.server.fuse.attributes import Attributes, pack
from fusetty.server.fuse.callers import Callers
from fusetty.server.fuse.channel import Channel
from fusetty.server.fuse.inodes import TWIN, Inodes


class Lookups:
    def __init__(
        self, channel: Channel, inodes: Inodes, attributes: Attributes, callers: Callers
    ) -> None:
        self._channel, self._inodes = channel, inodes
        self._attributes, self._callers = attributes, callers
        self.wanting_own_inode: set[int] = set()  # threads, until their next open

    def look_up(self, unique: int, parent: int, name: str, pid: int) -> None:
        if isinstance(self._child(parent, name), StreamNode):
            self._callers.find_call(pid, partial(self._answer, unique, parent, name, pid))
        else:
            self.reply(unique, self._child(parent, name))

    def reply(self, unique: int, node: Node | None, small: bool = False) -> None:
        if node is None:
            self._channel.refuse(unique, errno.ENOENT)
        else:
            self._channel.reply(unique, self.entry(node, small))

    def entry(self, node: Node, small: bool = False) -> bytes:
        self._inodes.remember(node.inode, node)
        size, life = 0, p.FOREVER
        if stream := self._inodes.stream(node.inode):
            size, life = self._attributes.size_and_life(*stream, small)
        # Names are asked for afresh, since telling the kernel that one has gone can deadlock.
        name_life = p.FOREVER if isinstance(node, Directory) and node.permanent else 0
        return p.ENTRY_OUT.pack(node.inode, name_life, life) + pack(node, size)

    def _child(self, parent: int, name: str) -> Node | None:
        directory = self._inodes.nodes.get(parent)
        return directory.children.get(name) if isinstance(directory, Directory) else None

    def _answer(
        self, unique: int, parent: int, name: str, pid: int, call: SystemCall | None
    ) -> None:
        node = self._child(parent, name)  # it may have gone while we found the call
        if not isinstance(node, StreamNode):
            self.reply(unique, node)
        elif call and processes.minds_file_type(call):
            self._inodes.remember(TWIN + node.inode, node)
            entry = p.ENTRY_OUT.pack(TWIN + node.inode, 0, p.FOREVER)
            self._channel.reply(unique, entry + pack(node, as_device=True))
        else:
            own = node.per_open or pid in self.wanting_own_inode
            small = bool(call and processes.opens_small_files_only(call))
            self.reply(unique, node.clone() if own else node, small)
