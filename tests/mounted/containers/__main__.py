"""Build the Containerfile, and run doctor and a test in it. Run this as root.

The base image is made from Debian's archive, so no registry is needed. The build does need that
archive and PyPI, which is why the tests in this folder do without it.
"""

import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

import mount
from tests.mounted.containers.podman import LIMITS, podman

A_TEST = """
import serial
def test_it(fusetty_mount):
    port = fusetty_mount.add_port(adapter="ftdi")
    with serial.Serial("/dev/ttyUSB0", timeout=20) as opened:
        port.send(b"hello")
        assert opened.read(5) == b"hello"
"""


def call(*command):
    subprocess.run(command, check=True)


def build(state):
    call("mmdebstrap", "--variant=minbase", "bookworm", state / "base.tar")
    call(*podman(state), "import", state / "base.tar", "localhost/base")
    # pip trusts what this host trusts, as it must behind a proxy.
    (state / "pip.conf").write_text("[global]\ncert = /etc/pip.crt\n")
    trusted = ssl.get_default_verify_paths().cafile
    options = [f"--volume={state}/pip.conf:/etc/pip.conf:ro", f"--volume={trusted}:/etc/pip.crt:ro"]
    options += ["--network=host", "--build-arg=BASE=localhost/base", "--layers=false", *LIMITS]
    call(*podman(state), "build", *options, "--tag=localhost/fusetty", mount.ROOT)


def try_out(state):
    (state / "tests").mkdir()
    (state / "tests/test_it.py").write_text(A_TEST)
    run = [*podman(state), "run", "--rm", "--network=none", *LIMITS, "--device=/dev/fuse"]
    call(*run, "localhost/fusetty")
    call(*run, f"--volume={state}/tests:/tests", "localhost/fusetty", "pytest", "--fusetty-dev")


if not shutil.which("mmdebstrap"):
    mount.install_packages(["mmdebstrap"])
with tempfile.TemporaryDirectory(dir="/tmp") as directory:
    build(Path(directory))
    try_out(Path(directory))
