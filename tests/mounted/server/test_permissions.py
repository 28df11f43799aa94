"""Other users, and servers without ptrace rights. Setting these up takes root."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import fusetty
from fusetty.client.ptrace_proxy import start_proxy
from fusetty.model import abi
from tests.mounted.sandboxes import WITHOUT_PTRACE_RIGHTS, forbidding
from tests.mounted.server.test_files import OPENAT2
from tests.mounted.tools import FUSETTY, output, python, run

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
TRY_IOCTLS = f"""
import fcntl, os, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
for command in ({abi.TIOCSTI}, {abi.TIOCCONS}, {abi.TIOCVHANGUP}):
    try: fcntl.ioctl(fd, command, b"x"); print("done")
    except OSError as error: print(error.errno)
"""


@pytest.fixture
def as_nobody():
    """Runs a script as nobody, in a mount namespace with a 0666 fuse node and Python in reach."""
    home = Path(tempfile.mkdtemp())
    home.chmod(0o777)
    needed = {Path(path).resolve() for path in (sys.base_prefix, sys.prefix, fusetty.__path__[0])}
    setup = [
        "set -e",
        f"mkdir {home}/private",
        f"mount -t tmpfs none {home}/private",
        f"cd {home}/private",
    ]
    setup += ["mknod -m 666 fuse c 10 229", "mount --bind fuse /dev/fuse"]
    if not os.path.exists("/etc/mtab"):  # a bare chroot
        setup += ["cp -a /etc etc", "ln -s /proc/self/mounts etc/mtab", "mount --bind etc /etc"]
    setup += ["echo nobody:2000000:65536 > ids"]  # for rootless podman
    setup += [f"mount --bind ids {path}" for path in Path("/etc").glob("sub[ug]id")]
    closed = {up for path in needed for up in path.parents if not up.stat().st_mode & 1}
    setup += [f"mkdir {n}; mount --bind {path} {n}" for n, path in enumerate(needed)]
    setup += [
        f"mount -t tmpfs -o mode=755 none {up}" for up in closed if not closed & set(up.parents)
    ]
    setup += [f"mkdir -p {path}; mount --bind {n} {path}" for n, path in enumerate(needed)]
    setup += [f"cd {home}", 'exec "$@"']
    prefix = ["unshare", "-m", "sh", "-c", "\n".join(setup), "-"]
    environment = {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}

    def run_script(script, *arguments, uid=65534, groups=(), **options):
        others = f"--groups={','.join(map(str, groups))}" if groups else "--clear-groups"
        user = ["setpriv", f"--reuid={uid}", f"--regid={uid}", others]
        command = [*prefix, *user, "sh", "-ec", script, "-", *arguments]
        return output(*command, env=environment, **options)

    yield run_script
    shutil.rmtree(home)


@pytest.mark.heavy
def test_it_works_for_a_user_who_is_not_root(as_nobody):
    script = """
    mkdir dev; fusetty mount dev --daemon > /dev/null; trap 'fusetty umount dev' EXIT
    fusetty stty -F dev/tty03 19200; fusetty run --mount dev -- stty -F dev/tty03 speed
    fusetty run --mount dev --tty tty03 --alias ttyUSB0=tty00 -- \
        sh -c 'test -c /dev/ttyUSB0 && id -u > /dev/tty'
    read -r line < dev/ctl/tty03/wire; echo "$line"
    fusetty run -- sh -c 'test -c "$FUSETTY_DIR/tty00" && echo private'
    python -c "$1" dev/tty00
    fusetty run --mount dev --tty ttyc1 -- sh -c 'python -c "$1" /dev/tty > own' - "$1"; cat own
    """
    legacy = Path("/proc/sys/dev/tty/legacy_tiocsti")
    others, own = ("5", "5") if legacy.exists() and legacy.read_text() == "0\n" else ("1", "done")
    assert as_nobody(script, TRY_IOCTLS).split() == [
        "19200",
        "65534",
        "private",
        others,
        "1",
        "1",
        own,
        "1",
        "1",
    ]


def test_root_may_use_the_privileged_ioctls_but_not_from_its_own_user_namespace(dev):
    command = [sys.executable, "-c", TRY_IOCTLS, dev["tty03"].path]
    assert output(*command).split() == ["done"] * 3
    assert output("unshare", "-r", *command).split()[1:] == ["1", "1"]


@pytest.fixture
def public_place():
    with tempfile.TemporaryDirectory() as parent:
        os.chmod(parent, 0o755)
        (place := Path(parent, "dev")).mkdir()
        yield place
        run(*FUSETTY, "umount", place)


def nobody_may(script, place):
    return run(*NOBODY, "sh", "-c", f"cd {place} && {script}", cwd="/").returncode == 0


def test_other_users_are_kept_out(public_place):
    output(*FUSETTY, "mount", public_place, "--daemon")
    (public_place / "tty03").chmod(0o666)
    assert not nobody_may("echo > tty03", public_place)


def test_with_allow_other_file_modes_decide_and_ctl_is_the_owners(public_place):
    output(*FUSETTY, "mount", public_place, "--daemon", "--allow-other")
    assert nobody_may("ls", public_place) and not nobody_may("echo > tty03", public_place)
    (public_place / "tty03").chmod(0o666)
    assert nobody_may("echo > tty03 && stty -F tty03", public_place)
    for script in ("ls ctl", "cat ctl/tty03/dcd", "echo 0 > ctl/tty03/dcd", "chmod 666 tty00"):
        assert not nobody_may(script, public_place)


@pytest.fixture
def blind(place):
    """A mount whose server cannot reach its clients' memory, as under Yama."""
    output(*WITHOUT_PTRACE_RIGHTS, *FUSETTY, "mount", place, "--daemon")
    return place


def test_without_ptrace_rights_it_is_eperm_and_the_remedy_is_logged_once(blind):
    for _ in range(2):
        assert "Operation not permitted" in run("stty", "-F", blind / "tty00").stderr
    (logged,) = output(*FUSETTY, "status", blind, "--log").splitlines()
    assert "fusetty run" in logged


def test_a_filter_against_process_vm_readv_takes_no_rights_away(place):
    output(*forbidding("process_vm"), *FUSETTY, "mount", place, "--daemon")
    output("stty", "-F", place / "tty00", "1200")
    assert output("stty", "-F", place / "tty00", "speed") == "1200\n"


def test_our_stty_needs_no_ptrace_rights(blind):
    shown = output(
        *FUSETTY, "stty", "-F", blind / "tty02", "300", "rows", "9", "-rts", "size", "lines"
    )
    assert shown == "9 0\ndtr -rts dcd dsr -cts -ri\n"


def test_an_ancestor_can_be_a_proxy(blind):
    start_proxy(blind)
    output("sh", "-c", "stty -F tty00 1200 rows 5; true", cwd=blind)
    assert output("stty", "-F", blind / "tty00", "speed", "size").split() == ["1200", "5", "0"]


CALLS_HIDDEN = """
import sys
from fusetty.cli.main import main
from fusetty.host import processes
def refuse(pid): raise PermissionError
processes.current_call = refuse
main(["mount", sys.argv[1]])
"""


def test_a_call_that_only_a_proxy_can_see_takes_no_terminal_without_one(place, spawn):
    spawn(sys.executable, "-c", CALLS_HIDDEN, place).stdout.readline()
    script = 'test -c tty03 && echo device; exec 3< tty03; true < tty && echo "has terminal"'

    def leader_says():
        return run("sh", "-c", script, cwd=place, start_new_session=True).stdout

    assert leader_says() == ""
    start_proxy(place)
    assert leader_says() == "device\nhas terminal\n"
    by_openat2 = python(OPENAT2, place / "tty02", str(os.O_RDWR), place / "tty")
    assert output(*by_openat2, start_new_session=True) == "True\n"


@pytest.mark.heavy
@pytest.mark.timeout(180)  # doctor starts a dozen programs
def test_doctor_finds_missing_rights():
    done = run(*WITHOUT_PTRACE_RIGHTS, *FUSETTY, "doctor", timeout=170)
    assert (
        done.returncode == 1
        and "FAILED  ptrace rights" in done.stdout
        and "ok      FIONREAD" in done.stdout
    )
