"""Telling inotify that a port's name has gone or come.

The kernel makes those events only for a real unlink or mknod, and the server must never call on its
own mount. So a helper process makes the call, and to it alone the name is as it was before.
"""

import contextlib
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fusetty.engine.clock import Clock, Timer
from fusetty.server.devices.nodes import ControlFile, Directory, Node

_PATIENCE = 10.0  # seconds for each name, in case the helper has been stopped or killed
_BEGIN, _END = ".announcing", ".announced"
_HELPER = f"""
import os, sys
for line in sys.stdin.buffer:
    mount = os.open(sys.argv[1], os.O_PATH)
    if os.access({_BEGIN!r}, os.F_OK, dir_fd=mount):  # else the mount has gone from there
        try:
            (os.unlink if line.startswith(b"-") else os.mknod)(line[1:-1], dir_fd=mount)
        except OSError:
            pass
        os.access({_END!r}, os.F_OK, dir_fd=mount)
    os.close(mount)
"""


class Change(NamedTuple):
    name: str
    node: Node
    gone: bool
    on_announced: Callable[[], object]


class Announcer:
    def __init__(self, directory: Path, root: Directory, clock: Clock) -> None:
        self._directory, self._names, self._known = directory, root.children, dict(root.children)
        self._changes: deque[Change] = deque()  # the first is with the helper
        self._helper: subprocess.Popen[bytes] | None = None
        self._clock, self._timer = clock, Timer(clock, self._give_up)
        self._marker = ControlFile()

    def announce(self, hold: Callable[[], Callable[[], object]]) -> None:
        """Announce what has changed. Each change keeps what `hold` gives, and then calls it."""
        if self._names == self._known:
            return
        before, now, idle = self._known, self._names.copy(), not self._changes
        self._known, changed = now, {name for name, _ in before.items() ^ now.items()}
        for names, gone in ((before, True), (now, False)):
            in_order = filter(changed.__contains__, names)
            self._changes += (Change(name, names[name], gone, hold()) for name in in_order)
        if idle:
            self._send()

    def change_by(self, pid: int) -> Change | None:
        """The change that is being announced, if this is the helper."""
        is_helper = self._changes and self._helper and pid == self._helper.pid
        return self._changes[0] if is_helper else None

    def look_up(self, change: Change, name: str) -> Node | None:
        """What the helper finds."""
        if name == _END:
            self._changes.popleft().on_announced()
            self._send()
        if name == _BEGIN:
            return self._marker
        return change.node if change.gone and name == change.name else None

    def stop(self) -> None:
        if helper := self._helper:
            self._helper = None
            helper.kill()
            with contextlib.suppress(OSError):
                assert helper.stdin
                helper.stdin.close()

    def _send(self) -> None:
        self._timer.cancel()
        if not self._changes:
            return
        try:
            self._helper = self._helper or subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _HELPER, self._directory],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
            change = self._changes[0]
            assert self._helper.stdin
            self._helper.stdin.write(os.fsencode(f"{'-' if change.gone else '+'}{change.name}\n"))
        except OSError:
            self._give_up()
        else:
            self._timer.at(self._clock.horizon + _PATIENCE)

    def _give_up(self) -> None:
        self.stop()
        while self._changes:
            self._changes.popleft().on_announced()
