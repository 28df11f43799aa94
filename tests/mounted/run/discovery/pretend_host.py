"""A host with a board on its desk, made in mount and network namespaces of its own.

Its ports are numbers with no driver behind them, and its udev is this process.
"""

import contextlib
import os
import socket
import stat
import subprocess
from pathlib import Path

from fusetty.run.discovery import namespace, uevents

LINKS = {
    "/dev/arduino": "ttyACM0",
    "/dev/serial/by-id/usb-desk": "../../ttyACM0",
    "/dev/char/166:200": "../ttyACM0",
    "/sys/class/tty/ttyACM0": "../../devices/usb1/ttyACM0",
    "/sys/class/tty/ttyS4": "../../devices/virtual/tty/tty",
    "/sys/class/tty/tty": "../../devices/virtual/tty/tty",
    "/dev/fd": "/proc/self/fd",
}
NODES = {
    "ttyACM0": (166, 200),
    "ttyCH343USB0": (511, 0),
    "renamed": (188, 500),
    "ttyS4": (511, 1),
    "null": (1, 3),
    "urandom": (1, 9),
    "fuse": (10, 229),
}


def become():
    """Return a socket that hears this host's uevents, and can send them."""
    namespace.check(namespace.libc.unshare(namespace.NEW_MOUNTS | namespace.NEW_NETWORK))
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)
    for place in ("/dev", "/run", "/sys/class/tty"):
        namespace.mount("host", place, "tmpfs", options="mode=755")
    for name, number in NODES.items():
        add_node(name, number)
    for name, target in LINKS.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        os.symlink(target, name)
    os.mkdir("/dev/pts")
    os.makedirs("/run/udev/data")
    Path("/run/udev/data/c166:200").write_text("E:ID_BUS=usb\n")
    Path("/run/udev/data/c5:0").write_text("I:1\nE:OF=the host\n")
    subprocess.run(["mount", "--make-rshared", "/"], check=True)  # as systemd has it
    udev = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 15)
    udev.bind((0, uevents.FROM_KERNEL | uevents.FROM_UDEV))
    return udev


def add_built_in_ports():
    """The port `odd0` is known for one only by its number, which /proc/tty/drivers lists."""
    Path("/run/drivers").write_text("odd                  /dev/odd      207 16-19 serial\n")
    namespace.bind("/run/drivers", "/proc/tty/drivers")
    os.mkdir("/dev/tts")
    Path("/dev/tts/notes").touch()
    nodes = {"ttyAMA0": (511, 2), "ttymxc1": (511, 3), "odd0": (207, 16), "tts/0": (207, 17)}
    for name, number in (nodes | {"tty1": (511, 4), "ttyp0": (511, 5)}).items():
        add_node(name, number)
    os.symlink("ttyAMA0", "/dev/serial0")
    os.symlink("odd0", "/dev/gps")
    os.mkdir("/run/odd0")
    Path("/run/odd0/dev").write_text("207:16\n")
    os.symlink("/run/odd0", "/sys/class/tty/odd0")
    Path("/run/udev/data/c207:16").write_text("I:1\n")


def add_node(name, number):
    os.mknod(f"/dev/{name}", stat.S_IFCHR | 0o666, os.makedev(*number))


def announce(udev, name):
    fields = {"ACTION": "add", "DEVPATH": f"/devices/{name}", "SUBSYSTEM": "desk", "SEQNUM": "1"}
    with contextlib.suppress(ConnectionRefusedError):
        udev.sendto(uevents.udev_message(fields, ()), (0, uevents.FROM_UDEV))
