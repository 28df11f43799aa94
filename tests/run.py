#!/usr/bin/env python3
"""Install what the tests need, and run them on every core. Arguments go to pytest."""

import glob
import os
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import mount

PACKAGES = {  # a program or file that the tests use, and its Debian package
    "agetty": "util-linux",
    "cc": "gcc",
    "chat": "ppp",
    "chromium": "chromium",
    "cu": "cu",
    "gdb": "gdb",
    "gensiot": "gensio-bin",
    "git": "git",
    "gpsd": "gpsd",
    "gpspipe": "gpsd-clients",
    "less": "less",
    "lsof": "lsof",
    "mbpoll": "mbpoll",
    "newuidmap": "uidmap",
    "picocom": "picocom",
    "podman": "podman",
    "runc": "runc",
    "screen": "screen",
    "script": "bsdutils",
    "setserial": "setserial",
    "sigrok-cli": "sigrok-cli",
    "socat": "socat",
    "strace": "strace",
    "sz": "lrzsz",
    "tmux": "tmux",
    "udevadm": "udev",
    "/usr/include/libserialport.h": "libserialport-dev",
}
if os.uname().machine == "x86_64":
    PACKAGES |= {
        "depmod": "kmod",
        "qemu-system-x86_64": "qemu-system-x86",
        "/usr/lib/gcc/x86_64-linux-gnu/*/32/libgcc.a": "gcc-multilib",
    }


def is_installed(name):
    search = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    return glob.glob(name) if name.startswith("/") else shutil.which(name, path=search)


if __name__ == "__main__":
    mount.prepare("test", [package for name, package in PACKAGES.items() if not is_installed(name)])
    os.chdir(mount.ROOT)
    on_every_core = ["--numprocesses=auto", "--dist=worksteal"]
    os.execv(mount.PYTHON, [mount.PYTHON, "-m", "pytest", *on_every_core, *sys.argv[1:]])
