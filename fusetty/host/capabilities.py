"""This process's Linux capabilities, and which of them the programs that it starts will have."""

import contextlib
import ctypes
import enum
from collections.abc import Iterator
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)
_VERSION_3 = 0x20080522
_INHERITABLE = 2  # its place in struct __user_cap_data_struct
_PR_CAPBSET_DROP, _PR_CAP_AMBIENT, _AMBIENT_RAISE = 24, 47, 2


class Capability(enum.IntFlag):
    """Those that we ask about, as bits of the masks in /proc/PID/status."""

    DAC_OVERRIDE = 1 << 1
    SETGID = 1 << 6
    SETUID = 1 << 7
    NET_ADMIN = 1 << 12
    SYS_PTRACE = 1 << 19
    SYS_ADMIN = 1 << 21
    SETFCAP = 1 << 31


def own_status(field: str) -> int:
    """A mask or a flag from /proc/self/status, such as CapEff or NoNewPrivs."""
    after = Path("/proc/self/status").read_bytes().partition(f"\n{field}:".encode())[2]
    return int(after.split(maxsplit=1)[0], 16) if after else 0


def has(wanted: Capability) -> bool:
    """Whether this process has them all, in its own user namespace."""
    return own_status("CapEff") & wanted == wanted


def bounding_set() -> int:
    """The most that a set-id program, or any program that root starts, can have."""
    return own_status("CapBnd")


def limit_bounding_set(kept: int) -> None:
    """Take all others away from the programs that we start. We keep what we have."""
    for number in _numbers(bounding_set() & ~kept):
        _libc.prctl(_PR_CAPBSET_DROP, ctypes.c_ulong(number), 0, 0, 0)


@contextlib.contextmanager
def passing_on(passed: Capability) -> Iterator[None]:
    """Programs started in this block inherit these, whichever user we are."""
    _set_inheritable(passed)
    for number in _numbers(passed):
        words = map(ctypes.c_ulong, (_AMBIENT_RAISE, number, 0, 0))
        _libc.prctl(_PR_CAP_AMBIENT, *words)
    try:
        yield
    finally:
        _set_inheritable(0)  # which empties the ambient set too


def _set_inheritable(mask: int) -> None:
    header, sets = (ctypes.c_uint32 * 2)(_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    _libc.capget(header, sets)
    sets[_INHERITABLE] = mask
    _libc.capset(header, sets)


def _numbers(mask: int) -> list[int]:
    return [number for number in range(mask.bit_length()) if mask >> number & 1]
