"""FIONREAD.

The kernel answers it without asking us, from the low 32 bits of the inode's size. So we keep that
size at `epoch << 32 | readable` by storing one byte at its end. A store can only grow the size:
a smaller count takes the next epoch. rewind.py starts the epochs again before they run out.

An odd epoch tells a launcher that no descriptor has been hung up, so that it need not ask us.
"""

from collections.abc import Callable

from fusetty.server.fuse.channel import Channel
from fusetty.server.fuse.protocol import INVALIDATE, NOTIFY_INVAL_INODE, NOTIFY_STORE, STORE

EPOCH = 1 << 32
FIRST_SIZE = EPOCH
LAST_SIZE = (1 << 63) - 2 * EPOCH
REWIND_AT = 1 << 62
_STORES_PER_CLEANUP = 64  # each store may leave a page in the page cache


class Fionread:
    def __init__(
        self, channel: Channel, inode: int, on_worn: Callable[["Fionread"], object]
    ) -> None:
        self._channel, self.inode, self._on_worn = channel, inode, on_worn
        self.size = FIRST_SIZE
        self.count = 0
        self.has_dead = False  # a descriptor has been hung up
        self.stale = False  # the kernel's size may not be ours: take a new epoch regardless
        self.cached = False  # the kernel may answer stat by itself, and would show the size
        self._stores = 0

    def publish(self, count: int) -> None:
        size = self.size - self.count + count
        if count <= self.count or self.stale:
            size += EPOCH
        if bool(size & EPOCH) == self.has_dead:
            size += EPOCH
        self.stale = False
        if size < LAST_SIZE:
            self.size, self.count = size, count
            self._channel.send(STORE.pack(STORE.size, NOTIFY_STORE, 0, self.inode, size - 1, 1))
        self._stores += 1
        if self.cached or self._stores >= _STORES_PER_CLEANUP:
            self._invalidate()
            if size >= REWIND_AT:
                self._on_worn(self)

    def pass_size(self, size: int) -> None:
        """The kernel's size may be as high as this. The next store goes beyond it."""
        self.size = max(self.size, size - size % EPOCH + self.count)
        self.stale = True

    def drop_pages(self) -> None:
        """Nobody will open the inode again, so our stores need no room in the page cache."""
        if self._stores:
            self._invalidate()

    def _invalidate(self) -> None:
        """Make the kernel forget its pages, and that it knows the attributes."""
        # Low pages are left alone: a client's mmap could have one locked while it waits for us.
        self._stores, self.cached = 0, False
        self._channel.send(
            INVALIDATE.pack(INVALIDATE.size, NOTIFY_INVAL_INODE, 0, self.inode, EPOCH // 2, 0)
        )
