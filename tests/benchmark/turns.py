"""Running rows in turns with another version of fusetty, and printing the ratios.

A part lists its rows in `COMPARED`: a name, and a function that returns seconds. Each call has a
process of its own. There `tests` is this checkout's, while `fusetty` and `sys.executable` are those
of the version being measured. So a row may use only what both versions have.
"""

import compileall
import importlib
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def report(parts, other, rounds, words):
    """`other` is a checkout or a git revision. Only rows with `words` in their names are run."""
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        (scratch / "tests").symlink_to(ROOT / "tests")
        pythons = (
            _python_for(ROOT, scratch / "ours"),
            _python_for(_checkout(other, scratch / "checkout"), scratch / "theirs"),
        )
        print(f"\n{'median of each, and of our time over theirs':<56}{'ours':>11}{other[-11:]:>12}")
        for part in parts:
            for name in (name for name in getattr(part, "COMPARED", ()) if words in name):
                turns = [
                    [_seconds(python, part, name, scratch) for python in pythons]
                    for _ in range(rounds)
                ]
                ours, theirs = (statistics.median(times) for times in zip(*turns, strict=True))
                ratios = sorted(ours / theirs for ours, theirs in turns)
                spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
                print(f"{name:<56}{_shown(ours):>11}{_shown(theirs):>12}  {spread}", flush=True)


def _checkout(other, directory):
    if Path(other, "fusetty").is_dir():
        return Path(other).resolve()
    archive = subprocess.run(["git", "-C", ROOT, "archive", other], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"{other} is neither a checkout nor a revision")
    directory.mkdir()
    subprocess.run(["tar", "-xC", directory], input=archive.stdout, check=True)
    return directory


def _python_for(checkout, directory):
    """An interpreter that finds fusetty in the checkout, and every other package where we do."""
    compileall.compile_dir(checkout / "fusetty", quiet=1)
    venv.create(directory, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": directory}))
    (packages / "fusetty").symlink_to(checkout / "fusetty")
    ours = [path for path in sys.path if path.endswith("-packages")]
    (packages / "shared.pth").write_text("\n".join(ours))
    return directory / "bin/python"


def _seconds(python, part, name, directory):
    command = [python, "-m", __name__, part.__name__, name]
    printed = subprocess.run(command, cwd=directory, stdout=subprocess.PIPE, check=True).stdout
    return float(printed.split()[-1])


def _shown(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{seconds * scale:.1f} {unit}"


if __name__ == "__main__":
    print(importlib.import_module(sys.argv[1]).COMPARED[sys.argv[2]]())
