"""The open streams, and telling the kernel when their FIONREAD or poll state changes."""

import itertools
import select
from functools import partial

from fusetty.engine.calls import Handle, Source, nothing
from fusetty.host.kernel import kernel_version
from fusetty.server.fuse.channel import Channel
from fusetty.server.fuse.fionread import Fionread
from fusetty.server.fuse.protocol import NOTIFY_POLL, READ_LOCKOWNER, WAKE_POLL

_ALWAYS_WANTED = select.POLLHUP | select.POLLERR
_SPLICE_LOOKS_LIKE_READ = kernel_version() < (6, 5)


class Watch:
    """One source, and all that shows its state."""

    def __init__(self, handle: Handle) -> None:
        self.source = handle.source
        self.files: dict[File, None] = {}  # oldest first
        self.newest = handle  # if this one is dead, so are all
        self.oldest = handle  # if this one is not, none is
        self.fionreads: dict[Fionread, int] = {}  # with how many files use each
        self.polled: set[File] = set()


class File:
    __slots__ = (
        *("arrivals", "counted", "fionread", "handle", "key"),
        *("opener", "plain_read", "seen", "wanted", "watch"),
    )

    def __init__(self, handle: Handle, fionread: Fionread, watch: Watch) -> None:
        self.handle, self.fionread, self.watch = handle, fionread, watch
        self.counted = False  # among those that keep its FIONREAD right
        self.opener = 0
        # The flag of a read that needs no second look. Before Linux 6.5, the first needs one.
        self.plain_read = 0 if _SPLICE_LOOKS_LIKE_READ else READ_LOCKOWNER
        self.key = 0  # the kernel's name for the file's pollers
        self.wanted = self.seen = self.arrivals = 0


class Files(dict[int, File]):
    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel = channel
        self._numbers = itertools.count(1 << 40)  # apart from those of control files
        self._watches: dict[Source, Watch] = {}
        self._shown_by: dict[Fionread, Watch] = {}
        self.dirty: set[Watch] = set()

    def add(self, handle: Handle, fionread: Fionread, counted: bool = True) -> int:
        source = handle.source
        if source not in self._watches:
            self._watches[source] = Watch(handle)
            source.on_change = partial(self.dirty.add, self._watches[source])
        watch = self._watches[source]
        number = next(self._numbers)
        self[number] = file = File(handle, fionread, watch)
        watch.files[file], watch.newest = None, handle
        if counted:
            # A BSD pty's node may still be open on the pty that it had before.
            if (earlier := self._shown_by.get(fionread, watch)) is not watch:
                del earlier.fionreads[fionread]
            self._shown_by[fionread], file.counted = watch, True
            watch.fionreads[fionread] = watch.fionreads.get(fionread, 0) + 1
            self.refresh(fionread)
        return number

    def remove(self, number: int) -> File:
        file = self.pop(number)
        watch, fionread = file.watch, file.fionread
        del watch.files[file]
        watch.polled.discard(file)
        if file.counted and fionread in watch.fionreads:
            watch.fionreads[fionread] -= 1
            if not watch.fionreads[fionread]:
                del watch.fionreads[fionread], self._shown_by[fionread]
        if watch.files:
            watch.newest = next(reversed(watch.files)).handle
            watch.oldest = next(iter(watch.files)).handle
            self.dirty.add(watch)
        else:
            del self._watches[watch.source]
            watch.source.on_change = nothing
        file.handle.close()
        return file

    def inodes(self) -> set[int]:
        """Those that are open."""
        return {file.fionread.inode for file in self.values()}

    def shows(self, fionread: Fionread) -> bool:
        """Whether anyone could ask for the count."""
        return fionread in self._shown_by

    def refresh(self, fionread: Fionread) -> None:
        """Store the count again before the next reply, if anyone could ask for it."""
        fionread.stale = True
        if fionread in self._shown_by:
            self.dirty.add(self._shown_by[fionread])

    def poll(self, file: File, key: int, events: int, wake_later: bool) -> int:
        mask = file.handle.poll()
        if wake_later:
            if file.wanted:  # another thread is waiting, and has yet to hear what is new
                file.seen &= mask
            else:
                file.key, file.seen, file.arrivals = key, mask, file.watch.source.arrivals
            file.wanted |= events | _ALWAYS_WANTED
            file.watch.polled.add(file)
        return mask

    def wake_pollers(self, watch: Watch) -> None:
        arrivals = watch.source.arrivals
        for file in list(watch.polled):
            mask = file.handle.poll()
            news = mask & ~file.seen
            if arrivals != file.arrivals:
                news |= mask & select.POLLIN
            file.seen, file.arrivals = mask, arrivals
            if news & file.wanted:
                file.wanted = 0
                watch.polled.remove(file)
                self._channel.outbox.append(WAKE_POLL.pack(24, NOTIFY_POLL, 0, file.key))
