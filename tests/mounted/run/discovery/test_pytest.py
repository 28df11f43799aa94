"""pytest --fusetty-dev, and the fixtures under fusetty run."""

import sys
from functools import partial
from pathlib import Path

import pytest

from tests.mounted.sandboxes import forbidding
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, output, run

HERE = Path(__file__).parent
PYTEST = [
    sys.executable,
    "-m",
    "pytest",
    "-q",
    "-p",
    "no:cacheprovider",
    "-p",
    "no:hypothesispytest",
]
FINDS_IT = """
import os, pytest, serial
from serial.tools import list_ports

@pytest.mark.fusetty(adapter="ftdi")
def test_it(serial_port):
    assert [port.device for port in list_ports.grep("0403:6001")] == ["/dev/ttyUSB0"]
    serial.Serial("/dev/ttyUSB0").write(b"%d" % os.getpid())
    assert int(serial_port.recv(len(str(os.getpid())))) == os.getpid()
    with open(f"namespace-{os.getpid()}", "w") as note:
        note.write(os.readlink("/proc/self/ns/mnt"))
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "test_it.py").write_text(FINDS_IT)
    (tmp_path / "conftest.py").write_text("open('imported', 'a').write('.')")
    return tmp_path


def passes(*command, **options):
    done = run(*command, **options | {"timeout": 200})
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout + done.stderr
    return done.stdout


@pytest.mark.heavy
@pytest.mark.timeout(240)
def test_all_of_discovery():
    passes(*PYTEST, "--fusetty-dev", HERE / "inside.py")


@pytest.mark.heavy
@pytest.mark.timeout(240)
def test_all_of_discovery_for_a_user_who_is_not_root(as_nobody, monkeypatch):  # noqa: F811
    monkeypatch.setattr(f"{as_nobody.__module__}.output", partial(output, timeout=200))
    script = """
    mkdir -p tests/mounted/run/discovery; printf %s "$1" > inside.py
    printf %s "$2" > tests/mounted/run/discovery/finders.py
    python -m pytest -q -p no:hypothesispytest --fusetty-dev inside.py >&2; id -u"""
    sources = [(HERE / name).read_text() for name in ("inside.py", "finders.py")]
    assert as_nobody(script, *sources) == "65534\n"


def test_the_fixtures_work_under_run_for_a_user_who_is_not_root(as_nobody):  # noqa: F811
    script = 'printf %s "$1" > test_it.py; fusetty run -- pytest -p no:hypothesispytest test_it.py'
    assert "1 passed" in as_nobody(script, FINDS_IT)


def test_a_user_who_is_not_root_can_mount_under_run(as_nobody):  # noqa: F811
    program = """
import fusetty, os, pathlib
with fusetty.mount() as dev:
    print(pathlib.Path(dev["tty00"]).is_char_device(), os.stat("/").st_uid)
print(dev.path.exists())"""
    script = """
    fusetty run -- python -c "$1"; fusetty run --alias ttyX=tty00 -- env -i "$2" -c "$1"
    ! grep user_id=65534 /proc/self/mounts"""
    shown = as_nobody(script, program, sys.executable)
    assert shown.split() == ["True", "0", "False", "True", "65534", "False"]


def test_the_setting_does_it_before_conftest_is_imported(project):
    (project / "pytest.ini").write_text("[pytest]\nfusetty_dev = true\n")
    passes(*PYTEST, cwd=project)
    assert (project / "imported").read_text() == "."


@pytest.mark.heavy
def test_each_xdist_worker_has_its_own_dev(project):
    assert "2 passed" in passes(*PYTEST, "--fusetty-dev", "-n2", "--dist=each", cwd=project)
    assert len({note.read_text() for note in project.glob("namespace-*")}) == 2


def test_a_program_that_calls_pytest_main_runs_once_and_gets_the_status(project):
    source = "import pytest; print('start'); print(pytest.main(['--fusetty-dev', '-k', 'none']))"
    shown = output(sys.executable, "-c", source, cwd=project)
    assert (shown.count("start\n"), shown.split()[-1]) == (1, "5")
    passes(sys.executable, "-c", "import pytest; pytest.main(['--fusetty-dev'])", cwd=project)


@pytest.mark.heavy
def test_a_host_that_forbids_namespaces_is_named_only_if_they_were_asked_for(project):
    done = run(*forbidding("unshare"), *PYTEST, "--fusetty-dev", cwd=project)
    assert done.returncode == 4 and "forbids mount namespaces" in done.stderr
    (project / "test_it.py").write_text("def test_it(serial_port): serial_port.send(b'x')")
    passes(*forbidding("unshare"), *FUSETTY, "run", "--", *PYTEST, cwd=project)
