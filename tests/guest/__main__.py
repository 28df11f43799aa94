"""Run tests, or any command, on Debian's kernel in QEMU, as a user who is not root.

python -m tests.guest                        the tests marked `guest`, and those in tests/guest
python -m tests.guest PATH -k NAME           any tests: other arguments go to pytest
python -m tests.guest --sh 'ls -l /dev/tty*'
python -m tests.guest --arch arm64           the tests in ON_ARM, on an ARM machine
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.guest import machine
from tests.guest.debian import KERNELS

_DIFFERENTIAL = "tests/differential/clock/test_against_the_kernel.py"
ON_ARM = (
    "tests/unit/run/test_injection.py",
    *(
        f"{_DIFFERENTIAL}::test_a_program_prints_the_same_as_natively[simulated-{group}]"
        for group in ("readings", "timers", "waits")
    ),
    "tests/mounted/test_ubuntu.py::test_the_readmes_example_finds_its_bug",
    "tests/mounted/server/test_character_devices.py",
    "tests/mounted/server/test_restarts.py::test_a_parent_that_waits_never_sees_the_tracing",
)


def pytest_command(arguments, architecture):
    """Collecting here first spares the slow guest the other files, and compiles these for it."""
    pytest = ["-m", "pytest", "-p", "no:cacheprovider", "-p", "no:xdist"]
    if not any(Path(word.partition("::")[0]).exists() for word in arguments):
        arguments = [*(ON_ARM if architecture == "arm64" else ["-m", "guest"]), *arguments]
    listing = subprocess.run(
        [sys.executable, *pytest, *arguments, "--collect-only", "--verbosity=-2"],
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},
        stdout=subprocess.PIPE,
        text=True,
    )
    if listing.returncode:
        sys.exit(f"{listing.stdout}guest: pytest could not collect the tests")
    files = re.findall(r"(?m)^(.+\.py): \d+$", listing.stdout)
    paths = ["-o", f"testpaths={shlex.join(files)}"]  # for when the arguments name none
    return [machine.python(architecture), *pytest, "-q", "--timeout=300", *paths, *arguments]


parser = argparse.ArgumentParser(
    "python -m tests.guest",
    description=__doc__,
    formatter_class=argparse.RawDescriptionHelpFormatter,
    allow_abbrev=False,
)
parser.add_argument("--sh", metavar="SCRIPT", help="run this in bash, and not pytest")
parser.add_argument("--arch", choices=("amd64", "arm64"), default="amd64", help="its processor")
parser.add_argument("--root", action="store_true", help="be root there")
parser.add_argument(
    "--kernel", default="default", help="boot the 'newest' of Debian's kernels, or a .deb file's"
)
parser.add_argument("--seconds", type=int, default=3600, help="stop the guest after this long")
given, rest = parser.parse_known_args()
if given.sh and rest:
    parser.error("--sh takes one script, in quotes")
sys.exit(
    machine.run(
        ["bash", "-c", given.sh] if given.sh else pytest_command(rest, given.arch),
        architecture=given.arch,
        as_root=given.root,
        seconds=given.seconds,
        kernel=given.kernel if given.kernel in KERNELS else Path(given.kernel).resolve(),
    )
)
