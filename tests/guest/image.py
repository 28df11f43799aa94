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
MODULES = (
    *("virtio_pci", "9pnet_virtio", "9p", "overlay", "fuse"),
    *("xhci_pci", "ftdi_sio", "dummy_hcd", "usb_f_acm", "g_serial", "cdc_acm"),
    *("libcomposite", "usb_f_fs", "usb_f_serial", "cp210x", "ch341", "pl2303", "option"),
)


def image(kernel="default"):
    """A directory with `kernel` and `initrd`. `kernel` is "default", "newest", or a .deb's Path."""
    recipe = INIT.read_bytes() + repr((MODULES, kernel)).encode()
    directory = CACHE / hashlib.sha256(recipe).hexdigest()[:12]
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            print(f"guest: building a kernel image in {directory}", flush=True)
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                _build(Path(scratch), kernel).rename(directory)
    return directory


def _build(scratch, kernel):
    unpacked, root, built = scratch / "unpacked", scratch / "root", scratch / "built"
    for directory in (unpacked, root / "bin", root / "modules", built):
        directory.mkdir(parents=True)
    for package in debian.packages(kernel, CACHE / "packages"):
        run("dpkg-deb", "-x", package, unpacked)
    shutil.copy(next(filter(Path.is_file, unpacked.glob("**/vmlinuz*"))), built / "kernel")
    shutil.copy(next(unpacked.glob("**/bin/busybox")), root / "bin")
    shutil.copy(INIT, root)
    for number, module in enumerate(_modules(unpacked)):
        code = (
            lzma.decompress(module.read_bytes()) if module.suffix == ".xz" else module.read_bytes()
        )
        (root / "modules" / f"{number:03}-{module.stem}").write_bytes(code)
    run("sh", "-c", "find . | bin/busybox cpio -o -H newc > ../built/initrd", cwd=root)
    return built


def _modules(unpacked):
    """Their files, each after those that it needs."""
    (directory,) = unpacked.glob("**/lib/modules/*")
    base, version = directory.parents[2], directory.name
    run("depmod", "-b", base, version)
    lines = run("modprobe", "-d", base, "-S", version, "-a", "--show-depends", *MODULES)
    loads = [line[len("insmod ") :] for line in lines.splitlines() if line.startswith("insmod ")]
    return map(Path, dict.fromkeys(load.strip() for load in loads))
