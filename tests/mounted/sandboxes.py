"""Hosts that allow less than this one, made with seccomp."""

import errno
import os
import sys

_NUMBERS = {
    "x86_64": {"process_vm": (310, 311), "seccomp": (317,), "unshare": (272,), "ptrace": (101,)},
    "aarch64": {"process_vm": (270, 271), "seccomp": (277,), "unshare": (97,), "ptrace": (117,)},
}[os.uname().machine] | {"pidfd_getfd": (438,)}

_FORBID = f"""
import ctypes, os, struct, sys
rules = [(0x20, 0, 0, 0)]
for number in sys.argv[1].split():
    rules += [(0x15, 0, 1, int(number)), (6, 0, 0, 0x50000 | {errno.EPERM})]
if sys.argv[2]:  # all calls pass whose sixth argument is not 0
    rules[:0] = [(0x20, 0, 0, 56), (0x15, 1, 0, 0), (6, 0, 0, 0x7FFF0000)]
rules += [(6, 0, 0, 0x7FFF0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
libc = ctypes.CDLL(None)
if os.geteuid():
    libc.prctl(38, 1, 0, 0, 0)
assert libc.prctl(22, 2, struct.pack("HP", len(rules), ctypes.addressof(code))) == 0
os.execvp(sys.argv[3], sys.argv[3:])
"""


def forbidding(what, sparing=""):
    """A prefix for a command, which then gets EPERM from those system calls."""
    return [sys.executable, "-S", "-c", _FORBID, " ".join(map(str, _NUMBERS[what])), sparing]


# As under Yama, the calls exist and check their flags, but reach no memory.
WITHOUT_PTRACE_RIGHTS = forbidding("process_vm", sparing="bad flags")


_LISTEN = f"""
import ctypes, os, struct, sys
code = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0x7FFF0000))
libc = ctypes.CDLL(None)
if os.geteuid():
    libc.prctl(38, 1, 0, 0, 0)
header = struct.pack("HP", 1, ctypes.addressof(code))
listener = libc.syscall({_NUMBERS["seccomp"][0]}, 1, 8, header)
assert listener >= 0
if child := os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
os.execvp(sys.argv[1], sys.argv[1:])
"""

WITH_A_LISTENER = [sys.executable, "-S", "-c", _LISTEN]  # a prefix: a host like WSL2
