"""Asks a new pty what programs ask of one, after doing to itself what the argument names."""

import ctypes
import errno
import fcntl
import os
import signal
import stat
import struct
import sys
import termios
import threading

libc = ctypes.CDLL(None, use_errno=True)
TIOCSPTLCK, TIOCGPTPEER, GET_DUMPABLE, SET_DUMPABLE = 0x40045431, 0x5441, 3, 4


def in_waiting(fd):
    try:
        return struct.unpack("i", fcntl.ioctl(fd, termios.FIONREAD, bytes(4)))[0]
    except OSError as error:
        return errno.errorcode[error.errno]


def in_a_child(action):
    if not (child := os.fork()):
        action()
        os._exit(0)
    print("child", os.waitpid(child, 0)[1])


def describe(fd):
    raw = ctypes.create_string_buffer(256)
    libc.statx(fd, b"", 0x1000, 0x7FF, raw)
    mode = struct.unpack_from("=28xH", raw)[0]
    print(os.isatty(fd), stat.S_ISCHR(os.fstat(fd).st_mode), stat.S_ISCHR(mode))
    settings = termios.tcgetattr(fd)
    settings[3] ^= termios.ECHO
    termios.tcsetattr(fd, termios.TCSANOW, settings)
    print(termios.tcgetattr(fd) == settings, "dumpable:", libc.prctl(GET_DUMPABLE) == 1)


def describe_from_everywhere():
    describe(slave)
    (thread := threading.Thread(target=describe, args=(slave,))).start()
    thread.join()
    in_a_child(lambda: describe(slave))


def undumpable():
    libc.prctl(SET_DUMPABLE, 0)
    in_a_child(lambda: print(os.isatty(slave)))  # with no stat before the ioctl
    describe_from_everywhere()
    print(os.path.dirname(os.ttyname(slave)))


def another_user():
    os.setgid(65534)
    os.setuid(65534)
    describe_from_everywhere()


def peer():
    def lead(flags):
        os.setsid()
        opened = fcntl.ioctl(master, TIOCGPTPEER, flags)
        try:
            print(os.tcgetpgrp(opened) == os.getpid())
        except OSError as error:
            print(errno.errorcode[error.errno])

    for flags in (os.O_RDWR | os.O_NOCTTY, os.O_WRONLY, os.O_RDONLY, os.O_RDWR):
        in_a_child(lambda flags=flags: lead(flags))


def hangup():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO, signal.SIGUSR1])
    fcntl.fcntl(slave, fcntl.F_SETFL, os.O_ASYNC)
    fcntl.fcntl(slave, fcntl.F_SETSIG, signal.SIGUSR1)
    os.write(master, b"line\n")
    print(signal.sigtimedwait([signal.SIGIO, signal.SIGUSR1], 10).si_signo, in_waiting(slave))
    print(fcntl.fcntl(slave, fcntl.F_GETFL) & os.O_ASYNC)
    os.close(master)
    print(in_waiting(slave))


sys.stdout.reconfigure(line_buffering=True)
master, slave = os.openpty()
globals()[sys.argv[1]]()
