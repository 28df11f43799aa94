"""Who can reach a launcher. `python -m tests.guest --root` runs this on Debian's kernel too."""

import errno
import os
import sys
from functools import partial

import pytest

from tests.mounted.run.launching import PROGRAMS, WITHOUT_MOUNT
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import output

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    ("uid", "options"), [("4000", ""), ("4000", "--dev"), ("65534", "--dev")], ids=str
)
@pytest.mark.heavy
def test_its_user_and_root_reach_it_and_nobody_else(as_nobody, monkeypatch, uid, options):  # noqa: F811
    """In a user namespace, root and every stranger have the number of uid 65534."""
    monkeypatch.setattr(f"{as_nobody.__module__}.output", partial(output, timeout=280))
    source = (PROGRAMS / "two_users.py").read_text()
    assert as_nobody(f'python -c "$1" {uid} {options}', source, uid=0).splitlines() == [
        "sockets: requests",
        "owner connects: 0",
        "root connects: 0",
        f"stranger connects: {errno.EACCES}",
        "stranger attaches: False",
        "still ours: True",
        "root attaches: True",
        "left behind: False",
    ]


BOTH_ENDS = """
import os
from fusetty.host import sockets

def as_stranger(action):
    if not (child := os.fork()):
        os.setgid(4321); os.setuid(4321); action(); os._exit(0)
    return child

sockets.make_directory()
listener = sockets.listen("open")
for path in (listener.getsockname(), os.path.dirname(listener.getsockname())):
    os.chmod(path, 0o777)
me = os.getpid()
os.waitpid(as_stranger(lambda: print(sockets.connect(me, "open", 5), flush=True)), 0)
try:
    sockets.accept(listener)
except PermissionError:
    print("refused")
sockets.remove_directory(me)
"""


def test_each_end_checks_the_other_even_if_the_modes_let_it_in():
    assert output(sys.executable, "-c", BOTH_ENDS).split() == ["None", "refused"]


def test_a_process_that_takes_a_launchers_name_is_not_taken_for_it():
    source = """import os, pathlib
from fusetty.host import launcher, sockets
name = pathlib.Path(f"/proc/{os.getppid()}/comm").read_text().strip()
pathlib.Path("/proc/self/comm").write_text(name)
print([bool(sockets.connect(pid, launcher.SOCKET, 5)) for pid in (os.getppid(), os.getpid())])"""
    assert output(*WITHOUT_MOUNT, sys.executable, "-c", source) == "[True, False]\n"


def test_a_name_that_is_taken_is_passed_over():
    source = """import os, pathlib
from fusetty.host import sockets
draws = iter([first := os.urandom(7), first, os.urandom(7)])
os.urandom = lambda size: next(draws)
taken = sockets._new_directory()
sockets.make_directory()
print(pathlib.Path(sockets.listen("ours").getsockname()).parent != taken, os.listdir(taken))
sockets.remove_directory(os.getpid()); taken.rmdir()"""
    assert output(sys.executable, "-c", source) == "True []\n"
