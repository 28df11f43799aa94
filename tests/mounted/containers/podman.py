"""Running commands in podman containers, with no network and no registry."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import fusetty

# podman's defaults for these are above the hard limits of some hosts.
LIMITS = ["--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"]
_SYSTEM = ("bin", "sbin", "lib", "lib32", "lib64", "usr")


def podman(state):
    """The command, keeping all it has in that directory. crun refuses hosts with hybrid cgroups."""
    places = [f"--{name}={state}/{name}" for name in ("root", "runroot", "tmpdir")]
    return ["podman", "--runtime=runc", "--storage-driver=vfs", "--events-backend=none", *places]


class Containers:
    """Their root is a few empty directories, with this host's programs bound in, read-only."""

    def __init__(self, state):
        self._podman, self._root = podman(state), state / "rootfs"
        for name, mode in {"": 0o755, "etc": 0o755, "tmp": 0o1777, "run/lock": 0o1777}.items():
            (self._root / name).mkdir(parents=True)
            (self._root / name).chmod(mode)
        (self._root / "etc/passwd").write_text("root:x:0:0::/:/bin/sh\n")
        (self._root / "etc/group").write_text("root:x:0:\ntty:x:5:\ndialout:x:20:\n")
        (self._root / "etc/mtab").symlink_to("/proc/mounts")
        shutil.copy("/etc/ld.so.cache", self._root / "etc")  # by which pyudev finds libudev
        self._bound = {Path(fusetty.__path__[0]), Path(sys.prefix), Path(sys.base_prefix).resolve()}
        for place in filter(Path.exists, (Path("/", name) for name in _SYSTEM)):
            if place.is_symlink():
                (self._root / place.name).symlink_to(os.readlink(place))
            else:
                self._bound.add(place)

    def command(self, options, script):
        """`options` are podman's, as one text. The script is for sh -e."""
        return [
            *(*self._podman, "run", "--rm", "--network=none", "--timeout=150", *LIMITS),
            *(f"--volume={place}:{place}:ro" for place in sorted(self._bound)),
            *(f"--env=PATH={Path(sys.executable).parent}:/usr/bin:/bin", "--workdir=/tmp"),
            *("--tmpfs=/tmp", *options.split(), "--rootfs", self._root, "sh", "-ec", script),
        ]

    def remove_all(self):
        subprocess.run([*self._podman, "rm", "--all", "--force", "--time=0"], capture_output=True)
