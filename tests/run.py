#!/usr/bin/env python3
"""Install what the tests need, and run them on every core.

With --all it also runs the tests marked `heavy`, and installs the large tools that they need.
Other arguments go to pytest.
"""

import glob
import os
import shutil
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import mount

SMALL_TOOLS = {  # a program or file that the tests use, and its Debian package
    "agetty": "util-linux",
    "cc": "gcc",
    "less": "less",
    "script": "bsdutils",
    "setserial": "setserial",
    "socat": "socat",
    "strace": "strace",
}
LARGE_TOOLS = {
    "bats": "bats",
    "cargo": "cargo",
    "chat": "ppp",
    "chromium": "chromium",
    "cu": "cu",
    "gdb": "gdb",
    "gensiot": "gensio-bin",
    "git": "git",
    "go": "golang-go",
    "gpsd": "gpsd",
    "gpspipe": "gpsd-clients",
    "lsof": "lsof",
    "mbpoll": "mbpoll",
    "newuidmap": "uidmap",
    "node": "nodejs",
    "picocom": "picocom",
    "podman": "podman",
    "runc": "runc",
    "screen": "screen",
    "sigrok-cli": "sigrok-cli",
    "sz": "lrzsz",
    "tmux": "tmux",
    "udevadm": "udev",
    "/usr/include/libserialport.h": "libserialport-dev",
    "/usr/include/modbus/modbus.h": "libmodbus-dev",
}
if os.uname().machine == "x86_64":
    LARGE_TOOLS |= {
        "depmod": "kmod",
        "qemu-system-aarch64": "qemu-system-arm",
        "qemu-system-x86_64": "qemu-system-x86",
        "/usr/lib/gcc/x86_64-linux-gnu/*/32/libgcc.a": "gcc-multilib",
    }


def is_installed(name):
    search = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    return glob.glob(name) if name.startswith("/") else shutil.which(name, path=search)


def main(arguments):
    everything = "--all" in arguments
    tools = SMALL_TOOLS | (LARGE_TOOLS if everything else {})
    missing = [package for name, package in tools.items() if not is_installed(name)]
    python = mount.prepare("dev" if everything else "test", missing)
    os.chdir(mount.ROOT)
    options = ["--numprocesses=auto", "--dist=worksteal"]
    if not everything:
        options += ["-m", "not heavy"]
    if os.access(mount.ROOT, os.W_OK):
        # The tests start a thousand Pythons, which may be set not to save what they compile.
        subprocess.run([python, "-m", "compileall", "-qq", "fusetty"])
    else:
        options += ["-p", "no:cacheprovider"]
    rest = [word for word in arguments if word != "--all"]
    os.execv(python, [python, "-m", "pytest", *options, *rest])


if __name__ == "__main__":
    main(sys.argv[1:])
