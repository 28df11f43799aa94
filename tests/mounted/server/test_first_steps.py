"""What a new user types works in the form that the docs give."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from fusetty.cli.doctor import kernel_notes
from tests.mounted.tools import output, read_through, run

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """As mount.py leaves it. The packages come from this environment, so no network is needed."""
    root = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "fusetty", root / "fusetty")
    for name in ("mount.py", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    for name in (".venv", "bare"):
        output(sys.executable, "-m", "venv", "--without-pip", root / name)
    (packages,) = root.glob(".venv/lib/*/site-packages")
    (packages / "installed.pth").write_text(f"{root}\n{sysconfig.get_path('purelib')}\n")
    stamp = "import mount; (mount.ROOT / '.venv/installed-base').write_text(mount.fingerprint())"
    output(sys.executable, "-c", stamp, cwd=root)
    return root


def fusetty(clone, *arguments):
    return output(clone / "bare/bin/python3", "-m", "fusetty", *arguments, cwd=clone)


@pytest.mark.heavy
@pytest.mark.timeout(180)  # doctor starts a dozen programs
def test_doctor_works_and_leads_to_allow_other(clone):
    said = subprocess.run(
        [clone / "bare/bin/python3", "-m", "fusetty", "doctor"], cwd=clone, capture_output=True
    ).stdout
    assert said.startswith(b"ok      FUSE\n") and b"gpsd" in said and b"--allow-other" in said


def test_run_works_even_for_a_command_with_h(clone):
    assert "tty00" in fusetty(clone, "run", "--", "sh", "-c", 'ls "$0" "$FUSETTY_DIR"', "-h")


def test_trace_writes_vcd(clone):
    trace = ROOT / "tests/released/trace-v1.jsonl"
    fusetty(clone, "trace", "--load", trace, "--vcd=out.vcd", "--quiet")
    assert "$enddefinitions" in (clone / "out.vcd").read_text()


def test_status_watches(clone, shared, spawn):
    master, slave = os.openpty()
    with open(master), open(slave):
        command = [clone / "bare/bin/python3", "-m", "fusetty", "status", shared.path, "--watch"]
        spawn(*command, cwd=clone, stdout=slave, stderr=slave, env={"TERM": "xterm"})
        assert b"Traceback" not in read_through(master, b"tty00")


@pytest.mark.parametrize(("version", "count"), [((5, 15), 2), ((5, 16), 1), ((6, 2), 0)])
def test_doctor_says_what_an_old_kernel_does(version, count):
    notes = kernel_notes(version)
    assert len(notes) == count and any("any close" in note for note in notes) == (count == 2)


@pytest.mark.parametrize(
    ("printed", "advice"),
    [
        ("ERROR: Could not install packages: [Errno 28] No space left on device", "disk is full"),
        ("E: Could not get lock /var/lib/dpkg/lock-frontend.", "using apt"),
        ("Temporary failure in name resolution\nERROR: No matching distribution", "network"),
        ("fatal error: Python.h: No such file or directory", "python3-dev"),
        ("something new", "output is above"),
    ],
)
def test_a_failed_installation_shows_its_output_and_the_remedy(printed, advice):
    script = "import mount, sys; mount._run('sh', '-c', 'echo \"$0\"; exit 1', sys.argv[1])"
    done = run(sys.executable, "-c", script, printed, cwd=ROOT)
    *shown, remedy = done.stderr.splitlines()
    assert done.returncode and not done.stdout and advice in remedy
    assert shown[-1].strip() == printed.splitlines()[-1]


@pytest.mark.heavy  # it installs from the package index, and compiles pyfuse3
@pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")
@pytest.mark.timeout(900)
def test_the_first_command_works_in_a_read_only_clone(tmp_path):
    (tmp_path / "clone").mkdir()
    script = 'mount --bind -o ro "$0" clone; mount -t tmpfs -o ro none clone/.venv; "$@"'
    command = [sys.executable, "clone/docs/example/run.py", "-x"]
    said = output(
        *["unshare", "--mount", "sh", "-ec", script, ROOT, *command],
        cwd=tmp_path,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")},
        timeout=800,
    )
    assert "No recovery at test_sensor.py" in said and list(tmp_path.glob("cache/fusetty/venv-*"))
