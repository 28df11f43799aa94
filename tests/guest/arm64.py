"""The disk of the arm64 guest: Debian's Python, gcc and small tools, and what the tests import."""

import importlib.metadata
import shlex
import shutil
import sys
import tarfile
from pathlib import Path

from tests.guest import debian
from tests.guest.debian import run
from tests.guest.image import cached

PYTHON = "/usr/bin/python3"
TOOLS = {"cc": "gcc", "mke2fs": "e2fsprogs", "py3versions": "python3"}
# Only unpacked, since installing it would remove gcc-multilib, which other tests need.
_CROSS_COMPILER = (
    *("gcc-12-aarch64-linux-gnu", "cpp-12-aarch64-linux-gnu"),
    *("binutils-aarch64-linux-gnu", "libgcc-12-dev-arm64-cross"),
)
_PACKAGES = (
    *("python3", "libpython3-dev", "fuse3", "libfuse3-dev", "gcc", "libc6-dev"),
    *("mount", "mawk", "procps", "socat", "strace"),
)
_WHEELS = (
    *("trio", "pyte", "pyvcd", "rich", "pytest", "pytest-timeout", "hypothesis", "pyserial"),
    *("crccheck", "regex", "pexpect"),
)
_LINKS = {"usr/bin/cc": "gcc", "usr/bin/awk": "mawk", "usr/bin/python": "python3"}
_COMMANDS = {"fusetty": "fusetty.cli.main", "pytest": "pytest"}


def disk():
    """The path of its image. The Python packages have the versions that they have here."""
    pins = {name: f"{name}=={importlib.metadata.version(name)}" for name in (*_WHEELS, "pyfuse3")}
    recipe = (_PACKAGES, pins, _LINKS, _COMMANDS)
    return cached("an arm64 disk", recipe, lambda scratch: _build(scratch, pins)) / "disk"


def setup(checkout):
    """A script for the guest's root. It puts the checkout in its place, and installs it."""
    places = shlex.join(map(str, dict.fromkeys([checkout, Path.cwd()])))
    version = importlib.metadata.version("fusetty")
    return f"""
        for place in {places}; do mkdir -p "$place"; mount --bind "/host$place" "$place"; done
        chown 0:0 /usr/bin/fusermount3; chmod 4755 /usr/bin/fusermount3; chmod 666 /dev/fuse
        chmod 1777 /tmp
        install -m 4755 /usr/sbin/sysctl /guest/sysctl
        cd /usr/local/lib/python3*/dist-packages
        echo {shlex.quote(str(checkout))} > fusetty.pth
        mkdir fusetty-{version}.dist-info; cd fusetty-{version}.dist-info
        printf 'Name: fusetty\\nVersion: {version}\\n' > METADATA
        printf '[pytest11]\\nfusetty = fusetty.pytest_plugin\\n' > entry_points.txt
    """


def _build(scratch, pins):
    root, built = scratch / "root", scratch / "built"
    built.mkdir()
    debian.unpack_system(_PACKAGES, "arm64", root)
    for link, target in _LINKS.items():
        (root / link).symlink_to(target)
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    (root / "usr/local/bin").mkdir(parents=True)
    for name, module in _COMMANDS.items():
        script = root / "usr/local/bin" / name
        script.write_text(f"#!{PYTHON}\nfrom {module} import main\nraise SystemExit(main())\n")
        script.chmod(0o755)

    python = (root / PYTHON[1:]).readlink().name
    site = root / "usr/local/lib" / python / "dist-packages"
    platforms = [f"--platform=manylinux{name}_aarch64" for name in ("2014", "_2_28")]
    wanted = ["--python-version", python.removeprefix("python"), "--only-binary=:all:", *platforms]
    _pip("install", "--no-compile", "--target", site, *wanted, *(pins[name] for name in _WHEELS))
    _build_pyfuse3(pins["pyfuse3"], scratch, root, python, site)
    # This machine's Debian has the same Python, and compiles far faster than the guest would.
    run(PYTHON, "-m", "compileall", "-qq", "-s", root, "-p", "/", root / "usr/lib" / python, site)
    run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", root, built / "disk", "1G")
    return built


def _build_pyfuse3(pin, scratch, root, python, site):
    """It has no wheels. Its source comes with the C that Cython made of it."""
    _pip("download", "--no-deps", "--no-binary=pyfuse3", "--dest", scratch, pin)
    with tarfile.open(next(scratch.glob("pyfuse3-*.tar.gz"))) as archive:
        archive.extractall(scratch, filter="data")
    (source,) = scratch.glob("pyfuse3-*/src/pyfuse3")
    package = shutil.copytree(source, site / "pyfuse3")
    headers = [
        f"-I{root}/usr/include/{name}" for name in (python, "fuse3", "aarch64-linux-gnu", "")
    ]
    library = next(root.glob("usr/lib/aarch64-linux-gnu/libfuse3.so.3.*"))
    options = ["-shared", "-fPIC", "-nostdlib", "-DFUSE_USE_VERSION=32", *headers]
    compiler = _cross_compiler(scratch / "compiler")
    run(*compiler, *options, "__init__.c", library, "-lgcc", "-o", "__init__.so", cwd=package)


def _cross_compiler(directory):
    """Unpack it there, and return the command that runs it."""
    directory.mkdir()
    run("apt-get", "download", *_CROSS_COMPILER, cwd=directory)
    for package in directory.glob("*.deb"):
        run("dpkg-deb", "-x", package, directory)
    libraries = f"LD_LIBRARY_PATH={directory}/usr/lib/x86_64-linux-gnu"
    return ["env", libraries, directory / "usr/bin/aarch64-linux-gnu-gcc-12"]


def _pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments)
