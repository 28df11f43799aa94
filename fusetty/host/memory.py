"""Reading and writing the memory of a process that is waiting for us."""

import ctypes
import errno
import os
from weakref import WeakValueDictionary, finalize

from fusetty.errors import refusal
from fusetty.host.kernel import is_filtered
from fusetty.host.pidfd import pidfd_open

LARGEST = 4096

_libc = ctypes.CDLL(None, use_errno=True)
_Vector = ctypes.c_size_t * 2
_PR_SET_PTRACER = 0x59616D61
for _function in (_libc.process_vm_readv, _libc.process_vm_writev):
    _function.restype = ctypes.c_ssize_t


class DirectMemory:
    """Raises PermissionError without ptrace rights, and EFAULT for a bad address."""

    def __init__(self) -> None:
        self._buffer = ctypes.create_string_buffer(LARGEST)
        self._view = memoryview(self._buffer).cast("B")
        self._local, self._remote = _Vector(ctypes.addressof(self._buffer), 0), _Vector()
        self._one, self._zero = ctypes.c_ulong(1), ctypes.c_ulong(0)
        self._is_filtered = is_filtered("process_vm_readv", 0, None, 0, None, 0, 1)  # as in Docker

    def read(self, pid: int, address: int, size: int) -> bytes:
        if (_kept or self._is_filtered) and (opened := self._opened(pid)):
            return opened.read(address, size)
        self._copy(_libc.process_vm_readv, pid, address, size)
        return bytes(self._view[:size])

    def write(self, pid: int, address: int, data: bytes) -> None:
        if (_kept or self._is_filtered) and (opened := self._opened(pid)):
            return opened.write(address, data)
        self._view[: len(data)] = data
        self._copy(_libc.process_vm_writev, pid, address, len(data))

    def _opened(self, pid: int) -> "OpenMemory | None":
        if (kept := _kept.get(pid)) or not self._is_filtered:
            return kept
        try:
            return OpenMemory(pid)
        except OSError:
            raise refusal(errno.EPERM) from None

    def _copy(
        self, function: "ctypes._NamedFuncPointer", pid: int, address: int, size: int
    ) -> None:
        self._remote[0], self._remote[1], self._local[1] = address, size, size
        copied = function(pid, self._local, self._one, self._remote, self._one, self._zero)
        if copied != size:
            bad_address = copied >= 0 or ctypes.get_errno() in (errno.EFAULT, errno.EINVAL)
            raise refusal(errno.EFAULT if bad_address else errno.EPERM)


class OpenMemory:
    """The same through an open /proc/PID/mem, which outlasts the rights that opened it."""

    def __init__(self, pid: int) -> None:
        self._fd = os.open(f"/proc/{pid}/mem", os.O_RDWR)
        finalize(self, os.close, self._fd).atexit = False

    def read(self, address: int, size: int) -> bytes:
        try:
            if len(data := os.pread(self._fd, size, address)) == size:
                return data
        except (OSError, OverflowError):
            pass
        raise refusal(errno.EFAULT)

    def write(self, address: int, data: bytes) -> None:
        try:
            if os.pwrite(self._fd, data, address) == len(data):
                return
        except (OSError, OverflowError):
            pass
        raise refusal(errno.EFAULT)


_kept: WeakValueDictionary[int, OpenMemory] = WeakValueDictionary()


def keep_open(thread: int) -> OpenMemory:
    """`DirectMemory` reaches the thread through the result. Drop it at an exec or an exit."""
    siblings = map(int, os.listdir(f"/proc/{thread}/task"))
    shared = next(filter(None, map(_kept.get, siblings)), None)
    _kept[thread] = kept = shared or OpenMemory(thread)
    return kept


def allow_tracing_by(pid: int) -> None:
    """Under Yama, let that process and its descendants reach into this one."""
    _libc.prctl(_PR_SET_PTRACER, ctypes.c_ulong(pid), 0, 0, 0)  # EINVAL means there is no Yama


def copy_descriptor(pid: int, fd: int) -> int:
    """pidfd_getfd(2)."""
    process = pidfd_open(pid)
    try:
        copy: int = _libc.syscall(438, process, fd, 0)
        if copy < 0:
            raise refusal(ctypes.get_errno())
        return copy
    finally:
        os.close(process)
