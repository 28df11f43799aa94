"""Makes the watched calls on a pty with odd arguments, and prints what each gives and writes."""

import ctypes
import errno
import fcntl
import mmap
import os
import stat
import termios

libc = ctypes.CDLL(None, use_errno=True)
IS_ARM = os.uname().machine == "aarch64"
FSTAT, FSTATAT, STATX, READLINKAT, IOCTL, FCNTL = (
    (80, 79, 291, 78, 29, 25) if IS_ARM else (5, 262, 332, 267, 16, 72)
)
CWD, NOFOLLOW, EMPTY, TIOCSIG, TIOCGPTPEER = -100, 0x100, 0x1000, 0x40045436, 0x5441
PAGE, JUNK = mmap.PAGESIZE, 0x5A5A << 32  # the kernel ignores the upper half of an int

pages = mmap.mmap(-1, 4 * PAGE)
ROOM = ctypes.addressof(ctypes.c_char.from_buffer(pages))
END, READ_ONLY = ROOM + 2 * PAGE, ROOM + 3 * PAGE
libc.mprotect(ctypes.c_long(END), PAGE, 0)
libc.mprotect(ctypes.c_long(READ_ONLY), PAGE, mmap.PROT_READ)


def call(number, *arguments):
    words = [each if isinstance(each, bytes) else ctypes.c_long(each) for each in arguments]
    result = libc.syscall(number, *words)
    return result if result >= 0 else errno.errorcode[ctypes.get_errno()]


def show(what, number, *arguments):
    pages[:PAGE] = b"\xa5" * PAGE
    result, written = call(number, *arguments), len(pages[:PAGE].rstrip(b"\xa5"))
    if number in (FSTAT, FSTATAT, STATX) and result == 0:
        at = 28 if number == STATX else 16 if IS_ARM else 24
        result = stat.filemode(int.from_bytes(pages[at : at + 2], "little"))[0]
    if number == READLINKAT and result == len(name):  # the two ptys have different numbers
        result = written = "all"
    print(what, result, written, any(pages[3 * PAGE :]))


def at_the_end(text):
    pages[2 * PAGE - len(text) : 2 * PAGE] = text
    return END - len(text)


master, slave = os.openpty()
name, link = os.ttyname(slave).encode(), b"/proc/self/fd/%d" % slave
only_path = os.open(name, os.O_PATH)

for place, address in {"room": ROOM, "null": 0, "closed": END, "read-only": READ_ONLY}.items():
    show(f"fstat into {place}", FSTAT, slave, address)
    show(f"fstatat into {place}", FSTATAT, CWD, link, address, 0)
    show(f"statx into {place}", STATX, slave, b"", EMPTY, 0x7FF, address)
    show(f"readlink into {place}", READLINKAT, CWD, link, address, 99)
    show(f"FIONREAD into {place}", IOCTL, master, termios.FIONREAD, address)
    show(f"FIOASYNC from {place}", IOCTL, slave, termios.FIOASYNC, address)
for flags in (0, NOFOLLOW, EMPTY, EMPTY | 1, 0x800, 0x2000, 0x6000, 1 << 30, JUNK):
    for kind, path in {"empty": b"", "link": link, "name": name}.items():
        if not path and flags & EMPTY and flags != EMPTY:
            continue  # kernels differ
        show(f"fstatat {kind} {flags:#x}", FSTATAT, slave, path, ROOM, flags)
        show(f"statx {kind} {flags:#x}", STATX, slave, path, flags, 0x7FF, ROOM)
for mask in (0, 1, 1 << 31, JUNK):
    show(f"statx mask {mask:#x}", STATX, slave, b"", EMPTY, mask, ROOM)
for suffix in (b"/", b"/.", b"/x", b"/../0"):
    show(f"stat with {suffix}", FSTATAT, CWD, link + suffix, ROOM, 0)
    show(f"lstat with {suffix}", FSTATAT, CWD, link + suffix, ROOM, NOFOLLOW)
for length in (4095, 4096, 5000):
    show(f"stat of {length} bytes", FSTATAT, CWD, link.rjust(length, b"/"), ROOM, 0)
    show(f"readlink of {length} bytes", READLINKAT, CWD, link.rjust(length, b"/"), ROOM, 99)
show("stat of a path that ends with its page", FSTATAT, CWD, at_the_end(link + b"\0"), ROOM, 0)
show("stat of a path without an end", FSTATAT, CWD, at_the_end(link), ROOM, 0)
show("stat of a whole path from no directory", FSTATAT, 999, link, ROOM, 0)
show("stat below a terminal", FSTATAT, slave, b"x", ROOM, EMPTY)
show("fstat of the working directory's number", FSTAT, CWD, ROOM)
for size in (-1, 0, 1, 5, JUNK | 5):
    show(f"readlink of size {size}", READLINKAT, CWD, link, ROOM, size)
for kind, fd in {"junk": JUNK | slave, "O_PATH": only_path, "closed": 999}.items():
    show(f"fstat of {kind}", FSTAT, fd, ROOM)
    show(f"FIONREAD of {kind}", IOCTL, fd, JUNK | termios.FIONREAD, ROOM)
    show(f"F_SETFL of {kind}", FCNTL, fd, fcntl.F_SETFL, os.O_ASYNC)
    show(f"FIOASYNC of {kind}", IOCTL, fd, termios.FIOASYNC, ROOM)
    show(f"TIOCSIG of {kind}", IOCTL, fd, TIOCSIG, 2)
    show(f"TIOCGPTPEER of {kind}", IOCTL, fd, TIOCGPTPEER, os.O_RDWR | os.O_NOCTTY)
for number in (0, 2, 9, 64, 65, -1, ROOM, 1 << 60 | 2):
    show(f"TIOCSIG {'by address' if number == ROOM else number}", IOCTL, master, TIOCSIG, number)
for flags in (os.O_RDONLY, os.O_WRONLY | os.O_CLOEXEC, os.O_RDWR | os.O_NONBLOCK | os.O_APPEND):
    peer = call(IOCTL, master, TIOCGPTPEER, flags | os.O_NOCTTY)
    kept = fcntl.fcntl(peer, fcntl.F_GETFL) & (os.O_ACCMODE | os.O_NONBLOCK | os.O_APPEND)
    print("TIOCGPTPEER", flags, kept, os.get_inheritable(peer), peer - only_path)
