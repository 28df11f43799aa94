"""Opening, reading and writing control files.

Every test and every explored case uses dozens, so they do not take the slow way through pyfuse3.
"""

import errno
import itertools
import logging
import os
from dataclasses import dataclass
from functools import partial

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.text import decode, printable
from fusetty.server.devices.nodes import ControlFile, Directory, Node, Release
from fusetty.server.fuse import protocol as p
from fusetty.server.fuse.announcer import Announcer
from fusetty.server.fuse.channel import Channel

log = logging.getLogger(__name__)

WRITE_LIMIT = 64 * 1024


@dataclass
class _OpenFile:
    node: ControlFile
    text: bytes = b""
    has_written: bool = False
    why_refused: str = ""  # its latest write


class _WriteReply:
    """It goes out when all who hold it have let go."""

    def __init__(self, channel: Channel, unique: int, size: int) -> None:
        self._channel, self._unique, self._size = channel, unique, size
        self._holders: set[object] = set()
        self._code = 0

    def hold(self) -> Release:
        self._holders.add(holder := object())
        return partial(self._release, holder)

    def _release(self, holder: object, code: int = 0) -> None:
        if holder not in self._holders:
            return
        self._holders.remove(holder)
        self._code = self._code or code
        if self._holders:
            return
        if self._code:
            self._channel.refuse(self._unique, self._code)
        else:
            self._channel.outbox.append(p.OUT_U32.pack(24, 0, self._unique, self._size))


class Controls:
    """`number` is the kernel's handle for an open file."""

    def __init__(self, channel: Channel, root: Directory, announcer: Announcer) -> None:
        self._channel, self._root, self._announcer = channel, root, announcer
        self._numbers = itertools.count(1)
        self._files: dict[int, _OpenFile] = {}

    def open(self, unique: int, node: Node | None, flags: int) -> None:
        access = flags & os.O_ACCMODE
        reads, writes = access != os.O_WRONLY, access != os.O_RDONLY
        if not isinstance(node, ControlFile):
            self._channel.refuse(unique, errno.EISDIR if node else errno.ENOENT)
        elif (reads and not node.read) or (writes and not node.write):
            self._channel.refuse(unique, errno.EACCES)
        else:
            self._files[number := next(self._numbers)] = _OpenFile(node)
            self._channel.reply(unique, p.OPEN_OUT.pack(number, p.DIRECT_IO | p.NOFLUSH))

    def read(self, unique: int, number: int, offset: int, size: int) -> None:
        file = self._files[number]
        if file.node.read and not (offset and file.text):
            file.text = file.node.read().encode()
        self._channel.reply(unique, file.text[offset : offset + size])

    def write(self, unique: int, number: int, data: bytes) -> None:
        file, reply = self._files[number], _WriteReply(self._channel, unique, len(data))
        release, file.why_refused = reply.hold(), ""
        try:
            self._apply(file, data, reply)
        except Error as error:
            file.why_refused = str(error)
            log.warning("%s: %s", self._path_of(file.node), error)
            release(errno.EINVAL)
        except OSError as error:
            release(error.errno or errno.EIO)
        except Exception:
            log.exception("bug while serving a control file; its caller gets EIO")
            release(errno.EIO)
        else:
            file.has_written = True
            release()

    def why_refused(self, number: int) -> bytes:
        """The answer to the ioctl WHY_REFUSED."""
        reason = self._files[number].why_refused if number in self._files else ""
        return printable(reason).encode()[: abi.LONGEST_REASON]

    def close(self, number: int) -> None:
        self._files.pop(number, None)

    def _apply(self, file: _OpenFile, data: bytes, reply: _WriteReply) -> None:
        if len(data) > WRITE_LIMIT:
            raise Error(f"a control write is at most {WRITE_LIMIT} bytes")
        text = decode(data)
        if text.strip() and file.node.write:
            file.node.write(text)
            self._announcer.announce(reply.hold)
            if file.node.after_write:
                file.node.after_write(reply.hold())
        elif not file.has_written:  # else it is the line end of what came before
            raise Error("the value is empty; write one")

    def _path_of(self, wanted: Node) -> str:
        ctl = self._root.children["ctl"]
        assert isinstance(ctl, Directory)
        for name, node in ctl.children.items():
            inside = node.children if isinstance(node, Directory) else {"": node}
            for file, found in inside.items():
                if found is wanted:
                    return f"ctl/{name}/{file}".rstrip("/")
        return "sysfs, or a removed port"
