#!/usr/bin/env python3
"""`fusetty mount` from a checkout. It first installs what is missing, and says so."""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"


def _run(*command: str | Path) -> None:
    print("  $", *command, file=sys.stderr, flush=True)
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}fusetty: that command failed; see its output above")


def install_packages(packages: Iterable[str]) -> None:
    missing = sorted(set(packages))
    if not missing:
        return
    if not shutil.which("apt-get") or (os.geteuid() and not shutil.which("sudo")):
        sys.exit(
            f"fusetty: as root, install these Debian packages or their like: {' '.join(missing)}"
        )
    print(f"fusetty: installing missing packages: {' '.join(missing)}", file=sys.stderr)
    as_root = ["sudo"] if os.geteuid() else []
    _run(*as_root, "apt-get", "update")
    _run(*as_root, "apt-get", "install", "-y", "--no-install-recommends", *missing)


def _missing_for_build() -> Iterable[str]:
    """pyfuse3 is compiled as it is installed."""
    import sysconfig

    if not importlib.util.find_spec("ensurepip"):
        yield "python3-venv"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        yield "python3-dev"
    if not shutil.which("cc") or not Path("/usr/include/stdio.h").exists():
        yield from ("gcc", "libc6-dev")
    if not shutil.which("pkg-config") or subprocess.run(["pkg-config", "fuse3"]).returncode:
        yield from ("pkg-config", "libfuse3-dev")


def prepare(extra: str = "", packages: Iterable[str] = ()) -> None:
    """Bring the system's packages and .venv up to what pyproject.toml asks for."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extra or 'base'}"
    is_current = PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted
    fuse = [] if shutil.which("fusermount3") else ["fuse3"]
    install_packages([*packages, *fuse, *([] if is_current else _missing_for_build())])
    if not is_current:
        print(f"fusetty: installing Python packages into {VENV}", file=sys.stderr)
        if not (VENV / "bin" / "pip").exists() or not PYTHON.exists():
            _run(sys.executable, "-m", "venv", VENV)
        _run(PYTHON, "-m", "pip", "install", "-e", f"{ROOT}[{extra}]" if extra else ROOT)
        stamp.write_text(wanted)
        (VENV / "installed-base").write_text(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("fusetty: this Python is older than 3.11; use a newer one")
    has_all = all(map(importlib.util.find_spec, ("pyfuse3", "trio", "pyte")))
    if has_all or {"-h", "--help"} & set(sys.argv) or not sys.argv[1:]:
        from fusetty.cli.main import main as fusetty

        sys.exit(fusetty(["mount", *sys.argv[1:]]))
    prepare()
    os.execv(PYTHON, [str(PYTHON), "-P", "-m", "fusetty", "mount", *sys.argv[1:]])


if __name__ == "__main__":
    main()
