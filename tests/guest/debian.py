"""Fetching packages from Debian's archive, without changing what this machine's apt uses."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

KERNELS = ("default", "newest")  # this machine's release has the one, and NEWEST_SUITE the other
NEWEST_SUITE = "trixie-backports"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def packages(kernel, cache, architecture="amd64"):
    """The .deb files of busybox and of one of KERNELS. Any other `kernel` is such a file."""
    update()
    cache.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        options = [] if architecture == "amd64" else _options_for(Path(scratch, "a"), architecture)
        busybox = _download("busybox-static", architecture, cache, options)
        if kernel not in KERNELS:
            return [busybox, kernel]
        if kernel == "newest":
            options = _options_for(Path(scratch, "b"), architecture, NEWEST_SUITE)
        (image,) = _parts_of(f"linux-image-{architecture}", options)
        parts = _parts_of(image, options) or [image]  # later kernels come in several packages
        return [busybox, *(_download(part, architecture, cache, options) for part in parts)]


def update():
    """A new machine has no lists of packages, or lists of kernels that are gone."""
    if not shutil.which("apt-get"):
        sys.exit("guest: its kernel comes from Debian's archive, so run this on Debian")
    if os.geteuid() == 0:
        run("apt-get", "update")


def unpack_system(names, architecture, root):
    """Unpack these packages, all that they need, and Debian's essential ones. No script runs."""
    for name in ("bin", "sbin", "lib"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    with tempfile.TemporaryDirectory() as scratch:
        options = _options_for(Path(scratch), architecture)
        fetch = ["install", "--yes", "--download-only", "--no-install-recommends"]
        run("apt-get", *options, *fetch, "?essential", *names)
        for package in Path(scratch).glob("archives/*.deb"):
            unpack = 'dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink'
            run("bash", "-o", "pipefail", "-c", unpack, package, cwd=root)


def _options_for(scratch, architecture, suite=None):
    """With these, apt sees one suite on this machine's mirror, and has nothing installed."""
    suite = suite or platform.freedesktop_os_release()["VERSION_CODENAME"]
    mirror = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()[0]
    for name in ("lists", "archives"):
        (scratch / name / "partial").mkdir(parents=True)
    (scratch / "status").touch()
    (scratch / "suite.list").write_text(f"deb [signed-by={_KEYRING}] {mirror} {suite} main\n")
    places = {"Etc::sourcelist": scratch / "suite.list", "Etc::sourceparts": os.devnull}
    places |= {"State": scratch, "State::status": scratch / "status", "Cache": scratch}
    options = [f"-oDir::{name}={place}" for name, place in places.items()]
    options += [f"-oAPT::Architecture={architecture}", f"-oAPT::Architectures={architecture}"]
    run("apt-get", *options, "update")
    return options


def _parts_of(package, options):
    needs = run("apt-cache", *options, "depends", package)
    return re.findall(r"Depends: (linux-(?:image|base|binary|modules)-\d\S+)", needs)


def _download(package, architecture, cache, options):
    pattern = f"{package}_*_{architecture}.deb"
    if not any(cache.glob(pattern)):
        run("apt-get", *options, "download", package, cwd=cache)
    return next(cache.glob(pattern))


def run(*command, cwd=None):
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "LC_ALL": "C"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr}guest: '{' '.join(map(str, command))}' failed")
    return done.stdout
