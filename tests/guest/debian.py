"""Fetching kernels from Debian's archive, without changing what this machine's apt uses."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

KERNELS = ("default", "newest")  # this machine's release has the one, and NEWEST_SUITE the other
NEWEST_SUITE = "trixie-backports"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def packages(kernel, cache):
    """The .deb files of busybox and of one of KERNELS. Any other `kernel` is such a file."""
    if not shutil.which("apt-get"):
        sys.exit("guest: its kernel comes from Debian's archive, so run this on Debian")
    if os.geteuid() == 0:  # a new machine has no lists, or lists of kernels that are gone
        run("apt-get", "update")
    cache.mkdir(exist_ok=True)
    busybox = _download("busybox-static", cache)
    if kernel not in KERNELS:
        return [busybox, kernel]
    with tempfile.TemporaryDirectory() as scratch:
        options = _options_for(NEWEST_SUITE, Path(scratch)) if kernel == "newest" else []
        (image,) = _parts_of("linux-image-amd64", options)
        parts = _parts_of(image, options) or [image]  # later kernels come in several packages
        return [busybox, *(_download(part, cache, options) for part in parts)]


def _options_for(suite, scratch):
    """With these, apt sees only that suite, on the mirror that this machine uses."""
    mirror = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()[0]
    (scratch / "lists/partial").mkdir(parents=True)
    (scratch / "suite.list").write_text(f"deb [signed-by={_KEYRING}] {mirror} {suite} main\n")
    places = {"Etc::sourcelist": scratch / "suite.list", "Etc::sourceparts": os.devnull}
    places |= {"State::lists": scratch / "lists", "Cache": scratch}
    options = [f"-oDir::{name}={place}" for name, place in places.items()]
    run("apt-get", *options, "update")
    return options


def _parts_of(package, options):
    needs = run("apt-cache", *options, "depends", package)
    return re.findall(r"Depends: (linux-(?:image|base|binary|modules)-\d\S+)", needs)


def _download(package, cache, options=()):
    if not any(cache.glob(f"{package}_*.deb")):
        run("apt-get", *options, "download", package, cwd=cache)
    return next(cache.glob(f"{package}_*.deb"))


def run(*command, cwd=None):
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "LC_ALL": "C"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr}guest: '{' '.join(map(str, command))}' failed")
    return done.stdout
