"""Debian's kernel, and an initrd with the drivers that the tests use. Both are cached."""

import fcntl
import hashlib
import lzma
import os
import shutil
import tempfile
from pathlib import Path

from tests.guest import debian
from tests.guest.debian import run

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fusetty-guest")
INIT = Path(__file__).with_name("init")
_FOR_FILES = ("virtio_pci", "9pnet_virtio", "9p", "overlay", "fuse")
MODULES = {
    "amd64": (
        *_FOR_FILES,
        *("xhci_pci", "ftdi_sio", "dummy_hcd", "usb_f_acm", "g_serial", "cdc_acm"),
        *("libcomposite", "usb_f_fs", "usb_f_serial", "cp210x", "ch341", "pl2303", "option"),
    ),
    "arm64": (*_FOR_FILES, "virtio_blk", "crc32c_generic", "ext4"),
}


def image(kernel="default", architecture="amd64"):
    """A directory with `kernel` and `initrd`. `kernel` is "default", "newest", or a .deb's Path."""
    recipe = (INIT.read_text(), MODULES[architecture], kernel, architecture)
    return cached("a kernel image", recipe, lambda scratch: _build(scratch, kernel, architecture))


def cached(what, recipe, build):
    """The directory that `build(scratch)` returns. It is built once for each recipe."""
    directory = CACHE / hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]
    if directory.exists():
        return directory
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            print(f"guest: building {what} in {directory}", flush=True)
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                build(Path(scratch)).rename(directory)
    return directory


def _build(scratch, kernel, architecture):
    unpacked, root, built = scratch / "unpacked", scratch / "root", scratch / "built"
    for directory in (unpacked, root / "bin", root / "modules", built):
        directory.mkdir(parents=True)
    for package in debian.packages(kernel, CACHE / "packages", architecture):
        run("dpkg-deb", "-x", package, unpacked)
    shutil.copy(next(filter(Path.is_file, unpacked.glob("**/vmlinuz*"))), built / "kernel")
    shutil.copy(next(unpacked.glob("**/bin/busybox")), root / "bin")
    shutil.copy(INIT, root)
    for number, module in enumerate(_modules(unpacked, MODULES[architecture])):
        code = (
            lzma.decompress(module.read_bytes()) if module.suffix == ".xz" else module.read_bytes()
        )
        (root / "modules" / f"{number:03}-{module.stem}").write_bytes(code)
    if architecture != "amd64":  # the archive is packed by a busybox that can run here
        (busybox, _) = debian.packages(None, CACHE / "packages")
        run("dpkg-deb", "-x", busybox, unpacked)
    pack = 'find . | "$0" cpio -o -H newc > ../built/initrd'
    run("sh", "-c", pack, next(unpacked.glob("**/bin/busybox")), cwd=root)
    return built


def _modules(unpacked, names):
    """Their files, each after those that it needs."""
    (directory,) = unpacked.glob("**/lib/modules/*")
    base, version = directory.parents[2], directory.name
    run("depmod", "-b", base, version)
    lines = run("modprobe", "-d", base, "-S", version, "-a", "--show-depends", *names)
    loads = [line[len("insmod ") :] for line in lines.splitlines() if line.startswith("insmod ")]
    return map(Path, dict.fromkeys(load.strip() for load in loads))
