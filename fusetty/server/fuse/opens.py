"""Opening a stream."""

import errno
import os
from functools import partial

from fusetty.engine.calls import Handle, Opening
from fusetty.host import processes
from fusetty.host.ptrace import SystemCall
from fusetty.server.devices.nodes import StreamNode
from fusetty.server.fuse import protocol as p
from fusetty.server.fuse.callers import Callers
from fusetty.server.fuse.channel import OpenCall
from fusetty.server.fuse.files import Files
from fusetty.server.fuse.fionread import Fionread
from fusetty.server.fuse.lookups import Lookups

_OPEN_FLAGS = p.DIRECT_IO | p.NONSEEKABLE | p.STREAM | p.NOFLUSH | p.PARALLEL_DIRECT_WRITES
_APPEND_ONLY = os.O_WRONLY | os.O_APPEND


class Opens:
    def __init__(self, files: Files, lookups: Lookups, callers: Callers) -> None:
        self._files, self._callers = files, callers
        self._wanting_own_inode = lookups.wanting_own_inode

    def open(self, call: OpenCall, node: StreamNode, fionread: Fionread, opening: Opening) -> None:
        pid = call.pid
        # The kernel would hold the size that carries FIONREAD against this caller's `ulimit -f`.
        appends = opening.flags & (os.O_ACCMODE | os.O_APPEND) == _APPEND_ONLY
        limited = appends and processes.has_file_size_limit(pid)
        if limited and pid not in self._wanting_own_inode:
            self._wanting_own_inode.add(pid)
            call.fail(errno.ESTALE)  # the kernel looks the name up again
            return
        self._wanting_own_inode.discard(pid)
        call.register = partial(self._register, pid, fionread, not limited)
        if processes.leads_session(pid):
            self._callers.begin_knowing(call, partial(self._begin, call, node, opening))
        else:
            self._begin(call, node, opening, None)

    def _begin(
        self, call: OpenCall, node: StreamNode, opening: Opening, seen: SystemCall | None
    ) -> None:
        # FUSE hides O_NOCTTY. In doubt it is set: a wrong SIGHUP would kill the user's test runner.
        flags = processes.open_flags(seen) if seen else None
        if flags is None or flags & os.O_NOCTTY:
            opening = opening._replace(flags=opening.flags | os.O_NOCTTY)
        node.device.open(call, opening)

    def _register(self, pid: int, fionread: Fionread, counted: bool, handle: Handle) -> bytes:
        number = self._files.add(handle, fionread, counted)
        self._files[number].opener = pid
        return p.OPEN_OUT.pack(number, _OPEN_FLAGS)
