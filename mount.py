#!/usr/bin/env python3
"""`fusetty mount` from a checkout. It first installs what is missing, and says so.

`python3 -m fusetty` comes here too, for the other commands.
"""

import contextlib
import fcntl
import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
_SERVER_MODULES = ("pyfuse3", "trio", "pyte")
_RESPONDER_MODULES = ("crccheck", "regex")
_MODULES = {  # for the commands and options that import more than the standard library
    "mount": _SERVER_MODULES,
    "run": _SERVER_MODULES + _RESPONDER_MODULES,
    "explore": _SERVER_MODULES + _RESPONDER_MODULES,
    "record": _SERVER_MODULES,
    "respond": _RESPONDER_MODULES,
    "--responder": _RESPONDER_MODULES,
    "doctor": _SERVER_MODULES,
    "--watch": ("rich",),
    "--vcd": ("vcd",),
}
_REMEDIES = {  # by what pip or apt printed; the first that matches is the cause
    "No space left on device": "the disk is full. Free about 300 MB",
    "Could not get lock": "another program is using apt. Wait until it has finished",
    "password is required|not in the sudoers|incorrect password": (
        "sudo refused. Have root run that command"
    ),
    "Temporary failure|Failed to fetch|ConnectionError|ProxyError|SSLError|connection broken": (
        "the packages could not be downloaded. Check the network and any proxy settings"
    ),
    "No matching distribution": (
        "pip's index lacks a package. Check the network, and what 'pip config list' says"
    ),
    "Python.h|fuse3 |pkg-config|gcc.* failed|Failed (to build|building wheel for) '?pyfuse3": (
        "pyfuse3 could not be compiled. Install a C compiler, pkg-config, and the headers of "
        "Python and libfuse 3 (on Debian: gcc pkg-config python3-dev libfuse3-dev)"
    ),
    "ensurepip": "this Python cannot make a virtual environment. On Debian, install python3-venv",
    "Permission denied|Read-only file system": (
        "it may not write where it installs. Remove that folder, or make it yours"
    ),
}


def _say(*words: object) -> None:
    print(*words, file=sys.stderr, flush=True)


def remedy_for(printed: str) -> str:
    """The cause of a failed installation, and what to do about it."""
    found = (remedy for sign, remedy in _REMEDIES.items() if re.search(sign, printed))
    return next(found, "its output is above. Put right what that names")


def _run(*command: str | Path) -> None:
    """Show a command's output as it comes, but on stderr: stdout is the user's command's."""
    _say("  $", *command)
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive", "PYTHONUNBUFFERED": "1"}
    printed = []
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            printed.append(line)
            if line.strip() and not line.startswith(("Requirement already", "(Reading database")):
                _say("   ", line.rstrip())
    if process.returncode:
        sys.exit(f"fusetty: installing failed: {remedy_for(''.join(printed))}, and try again.")


def install_packages(packages: Iterable[str]) -> None:
    """Install these Debian packages, or exit and say how."""
    missing = sorted(set(packages))
    if not missing:
        return
    if not shutil.which("apt-get") or (os.geteuid() and not shutil.which("sudo")):
        sys.exit(
            f"fusetty: as root, install these Debian packages or their like: {' '.join(missing)}"
        )
    _say("fusetty: installing missing packages:", *missing)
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


def fingerprint() -> str:
    """It changes when the packages have to be installed again."""
    return hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()


def _is_current(venv: Path, extra: str) -> bool:
    with contextlib.suppress(OSError):
        stamp = (venv / f"installed-{extra or 'base'}").read_text()
        return stamp == fingerprint() and (venv / "bin/python").exists()
    return False


def _choose_venv(extra: str) -> Path:
    """.venv in the clone, or if we cannot write there, a folder in this user's cache."""
    own = ROOT / ".venv"
    if _is_current(own, extra) or os.access(own if own.exists() else ROOT, os.W_OK):
        return own
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in Path(cache, "fusetty"), Path(tempfile.gettempdir(), f"fusetty-{os.geteuid()}"):
        with contextlib.suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            # We run what is in there, so a folder that someone else has made will not do.
            if folder.lstat().st_uid == os.geteuid() and os.access(folder, os.W_OK):
                return folder / f"venv-{hashlib.sha256(bytes(ROOT)).hexdigest()[:12]}"
    sys.exit("fusetty: there is nowhere to install; set XDG_CACHE_HOME to a folder of yours")


def _linked_project(venv: Path) -> Path:
    """pip writes beside pyproject.toml, so it gets a folder of links in place of the clone."""
    project = venv / "project"
    project.mkdir(exist_ok=True)
    for name in ("pyproject.toml", "README.md", "fusetty"):
        (project / name).unlink(missing_ok=True)
        (project / name).symlink_to(ROOT / name)
    return project


def prepare(extra: str = "", packages: Iterable[str] = ()) -> Path:
    """Install what is missing, with that extra of pyproject.toml. Return the Python to use."""
    venv = _choose_venv(extra)
    python = venv / "bin/python"
    with open(ROOT / "pyproject.toml") as lock:
        with contextlib.suppress(OSError):  # some network filesystems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        is_current = _is_current(venv, extra)
        fuse = [] if shutil.which("fusermount3") else ["fuse3"]
        install_packages([*packages, *fuse, *([] if is_current else _missing_for_build())])
        if not is_current:
            _say(f"fusetty: installing Python packages into {venv}")
            if not (venv / "bin/pip").exists() or not python.exists():
                _say("fusetty: this happens once. Compiling pyfuse3 takes a minute or two")
                _run(sys.executable, "-m", "venv", venv)
            project = ROOT if os.access(ROOT, os.W_OK) else _linked_project(venv)
            target = f"{project}[{extra}]" if extra else project
            quietly = ["--disable-pip-version-check", "--progress-bar=off"]
            _run(python, "-m", "pip", "install", *quietly, "-e", target)
            for name in (extra or "base", "base"):
                (venv / f"installed-{name}").write_text(fingerprint())
    return python


def _modules_for(arguments: list[str]) -> list[str]:
    ours = arguments[:2] if arguments[:1] == ["run"] else arguments  # the rest may be its command's
    if ours == ["mount"] or {"-h", "--help"} & set(ours):
        return []
    words = [*ours[:1], *(word.partition("=")[0] for word in ours if word.startswith("--"))]
    return [module for word in words for module in _MODULES.get(word, ())]


def run(arguments: list[str]) -> None:
    """Run a command with this Python if that has what it needs, or else install one."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("fusetty: this Python is older than 3.11; use a newer one")
    missing = [name for name in _modules_for(arguments) if not importlib.util.find_spec(name)]
    if not missing:
        from fusetty.cli.main import main

        sys.exit(main(arguments))
    python = prepare()
    if Path(sys.prefix).resolve() == python.parents[1].resolve():
        sys.exit(f"fusetty: {sys.prefix} lacks {missing[0]}; remove that folder, and try again")
    os.execv(python, [str(python), "-P", "-m", "fusetty", *arguments])


if __name__ == "__main__":
    run(["mount", *sys.argv[1:]])
