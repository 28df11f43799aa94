"""The set-ups of docs/containers.md, in podman."""

import json
import os
import shlex
import tempfile
from pathlib import Path

import pytest

from tests.mounted.containers.podman import Containers, podman
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import output, recv_through, run

pytestmark = [
    pytest.mark.heavy,
    pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root"),
    pytest.mark.timeout(180),
]

DEVICE = "--device=/dev/fuse"
ADMIN = f"{DEVICE} --cap-add=SYS_ADMIN"
A_TEST = """
import os, pyudev, serial
def test_it(fusetty_mount):
    monitor = pyudev.Monitor.from_netlink(pyudev.Context())
    monitor.filter_by("tty")
    monitor.start()
    port = fusetty_mount.add_port(adapter="ftdi")
    with serial.Serial(monitor.poll(20).device_node, timeout=20) as opened:
        port.send(b"hello\\n")
        assert (opened.port, opened.readline()) == ("/dev/ttyUSB0", b"hello\\n")
"""


@pytest.fixture
def containers():
    with tempfile.TemporaryDirectory(dir="/tmp") as state:  # podman wants a short path
        yield (made := Containers(Path(state)))
        made.remove_all()


@pytest.fixture
def inside(containers):
    """The lines that a script prints in a container with these options."""

    def lines(options, script):
        done = run(*containers.command(options, script), timeout=170)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.splitlines()

    return lines


def forbidding(tmp_path, *calls):
    """An option for a seccomp filter that refuses these calls, as Docker's own may."""
    rules = [{"names": calls, "action": "SCMP_ACT_ERRNO"}]
    (tmp_path / "filter").write_text(
        json.dumps({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": rules})
    )
    return f"--security-opt=seccomp={tmp_path}/filter"


@pytest.mark.parametrize(
    "options",
    [
        DEVICE,
        f"{DEVICE} --user=1000 --passwd=false --cap-drop=ALL --security-opt=no-new-privileges",
        ADMIN,
        f"{ADMIN} --cap-add=SYS_PTRACE --user=1000",
    ],
)
def test_doctor_run_and_pytest_work(inside, options):
    script = f"""
    fusetty doctor
    fusetty run -- sh -c 'stty -F $FUSETTY_DIR/tty03 speed'
    printf %s {shlex.quote(A_TEST)} > test_it.py; pytest -q --fusetty-dev
    ! grep -F fuse.fusetty /proc/mounts"""
    said = [line for line in inside(options, script) if not line.startswith("note")]
    assert [line.split()[0] for line in said[:7]] == ["ok"] * 6 + ["9600"]
    assert said[-1].startswith("1 passed")


def test_rootless_podman(as_nobody):  # noqa: F811
    with tempfile.TemporaryDirectory(dir="/tmp") as state:
        doctor = Containers(Path(state)).command(DEVICE, "fusetty doctor")
        output("chown", "-R", "65534:65534", state)
        script = f"""
        export HOME={state} XDG_RUNTIME_DIR={state}
        trap '{shlex.join(podman(state))} system migrate' EXIT  # which ends its pause process
        "$@" """
        assert as_nobody(script, *doctor, timeout=170).count("ok      ") == 6


def test_root_keeps_its_other_users_and_gains_no_privilege(inside):
    hang_up = "import fcntl, os; fcntl.ioctl(os.openpty()[1], 0x5437)"  # TIOCVHANGUP
    script = f"""
    fusetty run --ptys -- setpriv --reuid=1234 --regid=1234 --clear-groups script -qc tty /dev/null
    fusetty run --ptys -- python -c '{hang_up}' 2>&1 | tail -n1"""
    assert inside(DEVICE, script) == [
        "/dev/pts/0",
        "PermissionError: [Errno 1] Operation not permitted",
    ]


def test_a_plain_mount_names_both_ways_out(inside):
    (said,) = inside(DEVICE, "mkdir dev; ! fusetty mount dev 2>&1")
    assert "--cap-add SYS_ADMIN" in said and "pytest --fusetty-dev" in said
    assert "--device" not in said


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("", "--device /dev/fuse"),
        ("--cap-drop=ALL", "--device /dev/fuse --cap-add SETFCAP"),
    ],
)
def test_doctors_remedy_is_whole(inside, options, remedy):
    (said,) = inside(options, "! fusetty doctor")
    assert said.endswith(f"; start the container with {remedy}")
    inside(f"{options} {remedy}", "fusetty doctor")


def test_a_filter_like_dockers_is_named_with_the_device(inside, tmp_path):
    (said,) = inside(forbidding(tmp_path, "unshare", "mount"), "! fusetty doctor")
    assert said.endswith("start the container with --device /dev/fuse --cap-add SYS_ADMIN")


def test_it_needs_none_of_the_calls_that_docker_keeps_for_sys_ptrace(inside, tmp_path):
    option = forbidding(tmp_path, "pidfd_getfd", "process_vm_readv", "process_vm_writev", "kcmp")
    plain = "import os\ndef test(serial_port): assert os.isatty(os.open(serial_port, os.O_RDWR))"
    script = f"fusetty doctor; printf %s {shlex.quote(plain)} > test_it.py; pytest -q"
    assert inside(f"{ADMIN} {option}", script)[-1].startswith("1 passed")


def test_a_port_of_the_host_in_a_default_container(dev, inside):
    script = "stty -F /dev/ttyUSB0 19200; echo hello > /dev/ttyUSB0"
    inside(f"--volume={dev['tty03'].path}:/dev/ttyUSB0", script)
    assert recv_through(dev["tty03"], b"\n") == b"hello\r\n"
    assert dev["tty03"].status()["settings"]["speed"] == 19200


def test_a_sibling_container_is_told_to_share_the_pid_namespace(containers, tmp_path):
    # Both are started from a mount namespace in which this directory passes mounts on.
    (shared := tmp_path / "shared").mkdir()
    (shared / "dev").mkdir()
    serve = containers.command(
        f"{ADMIN} --name=server --volume={shared}:/shared:rshared", "exec fusetty mount /shared/dev"
    )
    speed = "stty -F /shared/dev/tty03 speed 2>&1 || fusetty status /shared/dev --log"
    apart, together = (
        shlex.join(map(str, containers.command(f"--volume={shared}:/shared {options}", speed)))
        for options in ("", "--pid=container:server")
    )
    script = f"""
    mount --bind {shared} {shared}; mount --make-shared {shared}
    {shlex.join(map(str, serve))} > /dev/null & trap 'kill $!; wait' EXIT
    until test -e {shared}/dev/tty03; do kill -0 $!; sleep 0.1; done
    {apart}; {together}"""
    refused, logged, worked = output("unshare", "-m", "sh", "-ec", script, timeout=170).splitlines()
    assert "Operation not permitted" in refused and "--pid=container:" in logged
    assert worked == "9600"
