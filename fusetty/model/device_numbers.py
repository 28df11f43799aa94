"""Linux's major and minor numbers for each kind of node. See the kernel's devices.txt."""

import os

CONTROLLING_TERMINAL, CONSOLE, PTMX = (os.makedev(5, minor) for minor in range(3))
LOG = os.makedev(1, 11)  # kmsg
CONTROL_STREAM = os.makedev(240, 0)  # a major that is kept for local use


def virtual_console(number: int) -> int:
    return os.makedev(4, number)


def bsd_master(number: int) -> int:
    return os.makedev(2, number)


def bsd_slave(number: int) -> int:
    return os.makedev(3, number)


def unix98_slave(number: int) -> int:
    return os.makedev(136, number)


def ideal_port(number: int) -> int:
    """A ttyS, but past any that the host or an adapter could have."""
    return os.makedev(4, 2048 + number)


def may_be_serial(rdev: int) -> bool:
    """False for a pty, the log and a control stream."""
    others = (LOG, CONTROL_STREAM, bsd_master(0), bsd_slave(0), unix98_slave(0))
    return rdev != PTMX and os.major(rdev) not in map(os.major, others)
