"""What the launcher says of its decisions, and of its own bugs."""

import errno
import os
import re
import sys

import pytest

from tests.mounted.run.launching import RUN, WITHOUT_MOUNT
from tests.mounted.sandboxes import WITH_A_LISTENER
from tests.mounted.tools import python, run

WITH_BUGS = """import sys
from fusetty.cli.main import main
from fusetty.run.calls import fionread
from fusetty.run.clock import waits
def of_limit(name, *rest, true=waits.limit_of):
    return 1 / 0 if name == "rt_sigtimedwait" else true(name, *rest)
fionread._needs_server, waits.limit_of = lambda request: 1 / 0, of_limit
sys.exit(main(sys.argv[1:]))"""
MEETS_THEM = """import fcntl, signal, termios
for call in lambda: fcntl.ioctl(1, termios.FIONREAD, bytes(4)), lambda: signal.sigtimedwait([], 9):
    try: call()
    except OSError as error: print(error.errno)
time.sleep(3600); print("alive")"""


@pytest.mark.parametrize("host", [[], WITH_A_LISTENER], ids=["listener", "tracer"])
def test_a_bug_in_answering_a_call_fails_that_call_and_is_logged(host):
    launcher = [sys.executable, "-c", WITH_BUGS, "run", "--no-mount", "--clock=simulated", "--"]
    done = run(*host, *launcher, *python(MEETS_THEM))
    assert (done.returncode, done.stdout.split()) == (0, [str(errno.EIO)] * 2 + ["alive"])
    assert re.fullmatch(r"(fusetty run: a bug of ours .* ZeroDivisionError.*\n){2}", done.stderr)


def test_the_debug_log_says_what_became_of_an_interrupted_read(fast):
    source = """import signal
fd = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY); os.fstat(fd)
signal.signal(signal.SIGALRM, lambda *_: os._exit(0)); signal.setitimer(0, 0.3); os.read(fd, 1)"""
    command = [*RUN, "--mount", fast.path, "--", *python(source, fast["tty03"].path)]
    log = run(*command, env=os.environ | {"FUSETTY_LOG": "debug"}).stderr
    assert re.search(r"thread \d+: (newfstatat|fstat|statx)\(.*\) gives 0\n", log)
    assert re.search(r"read gave -4 for .*: it is on a node, so it restarts as on a terminal", log)


def test_without_the_variable_it_says_nothing():
    assert run(*WITHOUT_MOUNT, "ls", "/").stderr == ""
