"""The parts of the FUSE wire format that the tap speaks. See <linux/fuse.h>."""

import struct

LOOKUP, FORGET, GETATTR, SETATTR, MKNOD, UNLINK = 1, 2, 3, 4, 8, 10
OPEN, READ, WRITE, RELEASE, FSYNC, INIT, INTERRUPT = 14, 15, 16, 18, 20, 26, 36
IOCTL, POLL, BATCH_FORGET, FALLOCATE, READDIRPLUS = 39, 40, 42, 43, 44
NOTIFY_POLL, NOTIFY_INVAL_INODE, NOTIFY_STORE = 1, 2, 4

DIRECT_IO, NONSEEKABLE, STREAM, NOFLUSH, PARALLEL_DIRECT_WRITES = 1, 4, 16, 32, 64
ATOMIC_O_TRUNC, PARALLEL_DIROPS = 1 << 3, 1 << 18
READ_LOCKOWNER = 1 << 1
POLL_SCHEDULE_NOTIFY = 1
IOCTL_COMPAT = 1
FATTR_MODE, FATTR_UID, FATTR_GID, FATTR_SIZE, FATTR_FH = 1, 2, 4, 8, 64

ROOT_INODE = 1
FOREVER = 10**6  # seconds for which the kernel may remember something
MAX_WRITE = 128 * 1024  # larger calls reach us in pieces, which bounds the work of one request
HEADER_SIZE = 40

HEADER = struct.Struct("4xIQQIII4x")  # opcode, unique, inode, uid, gid, pid
# The header's opcode, unique, inode and pid, then handle, offset, size, I/O flags and file flags
READ_WRITE = struct.Struct("4xIQQ8xI4xQQII8xI4x")
POLL_IN = struct.Struct("QQII")  # handle, the kernel's key, flags, events
IOCTL_IN = struct.Struct("QIIQI4x")  # handle, flags, command, argument, size of the data
SETATTR_IN = struct.Struct("I64xI4xII")  # what is valid, mode, uid, gid
U32, U64, PAIR = struct.Struct("I"), struct.Struct("Q"), struct.Struct("QQ")

OUT = struct.Struct("IiQ")  # length, error or notification, unique
OUT_U32 = struct.Struct("IiQI4x")  # the reply to a write or a poll
OPEN_OUT = struct.Struct("QI4x")
IOCTL_OUT = struct.Struct("i12x")
# inode, size, blocks, three times and their nanoseconds, mode, links, uid, gid, rdev, block size
ATTR = struct.Struct("6Q9I4x")
ATTR_OUT = struct.Struct("Q8x")  # the life of the ATTR that follows
ENTRY_OUT = struct.Struct("Q8xQQ8x")  # inode, the life of the name, and that of the ATTR
STORE = struct.Struct("IiQQQI4xx")  # inode, offset, size, and one byte
INVALIDATE = struct.Struct("IiQQqq")
WAKE_POLL = struct.Struct("IiQQ")


def limit_init_request(request: bytearray) -> None:
    """Hide O_TRUNC from OPEN, or the kernel would zero the size that holds FIONREAD."""
    (flags,) = U32.unpack_from(request, HEADER_SIZE + 12)
    U32.pack_into(request, HEADER_SIZE + 12, flags & ~ATOMIC_O_TRUNC)


def limit_init_reply(reply: bytearray, page_size: int) -> None:
    U32.pack_into(reply, OUT.size + 8, 0)  # no readahead
    (flags,) = U32.unpack_from(reply, OUT.size + 12)
    U32.pack_into(reply, OUT.size + 12, flags | PARALLEL_DIROPS)  # a lookup may wait for a proxy
    # RELEASE is a background request. With room for all of them, closes stay in order with opens.
    struct.pack_into("HHI", reply, OUT.size + 16, 0xFFFF, 0xFFFF, MAX_WRITE)
    struct.pack_into("H", reply, OUT.size + 28, MAX_WRITE // page_size + 1)


def list_names_only(reply: bytearray) -> None:
    """Keep the kernel from taking a listing's entries for lookups. pyfuse3 has no plain READDIR."""
    at = OUT.size
    while at < len(reply):
        U64.pack_into(reply, at, 0)
        at += ENTRY_OUT.size + ATTR.size + 24  # to the name, whose length is 8 bytes before it
        at += (U32.unpack_from(reply, at - 8)[0] + 7) // 8 * 8
