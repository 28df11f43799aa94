"""Under `fusetty run`, a pty answers as the kernel's does where the host gives us fewer rights."""

import os
import shlex

import pytest

from tests.mounted.run.launching import PROGRAMS, RUN, WITHOUT_MOUNT, script
from tests.mounted.sandboxes import WITH_A_LISTENER, forbidding
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import output, python

needs_root = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root")
NO_GETFD = forbidding("pidfd_getfd")
NO_PTRACE_CAPABILITY = ["setpriv", "--bounding-set=-sys_ptrace", "--inh-caps=-sys_ptrace"]
WITH_PTYS = [*RUN, "--ptys", "--"]


def assert_like_the_kernels(host, case):
    program = script("on_a_pty.py", case)
    assert output(*host, *WITH_PTYS, *program, timeout=200) == output(*program)


@pytest.mark.parametrize("case", ["peer", "hangup"])
@pytest.mark.parametrize(
    "host",
    [
        pytest.param([], id="plain"),
        pytest.param(NO_GETFD, id="no pidfd_getfd", marks=pytest.mark.guest),
        pytest.param([*NO_GETFD, *WITH_A_LISTENER], id="no pidfd_getfd and no listener"),
    ],
)
def test_calls_that_need_the_programs_descriptor(host, case):
    assert_like_the_kernels(host, case)


def test_a_socket_keeps_its_timeout_through_ignored_signals_without_pidfd_getfd():
    source = """import ctypes, socket
ours, theirs = socket.socketpair()
ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("qq", 0, 500000))
signal.signal(signal.SIGALRM, signal.SIG_IGN); signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
libc = ctypes.CDLL(None, use_errno=True)
libc.read(ours.fileno(), ctypes.create_string_buffer(1), 1)
print(errno.errorcode[ctypes.get_errno()])"""
    assert output(*NO_GETFD, *WITHOUT_MOUNT, *python(source)) == "EAGAIN\n"


@pytest.mark.guest
def test_a_program_that_is_not_dumpable():
    assert_like_the_kernels(NO_GETFD, "undumpable")


@needs_root
@pytest.mark.parametrize(
    "host",
    [[], [*NO_PTRACE_CAPABILITY, *NO_GETFD], [*NO_PTRACE_CAPABILITY, *WITH_A_LISTENER]],
    ids=["plain", "as in Docker", "no listener"],
)
@pytest.mark.parametrize("case", ["undumpable", "another_user"])
def test_roots_program_that_shuts_itself_off(host, case):
    assert_like_the_kernels(host, case)


@needs_root
def test_a_users_program_that_is_not_dumpable(as_nobody):  # noqa: F811
    source = (PROGRAMS / "on_a_pty.py").read_text()
    shown = as_nobody('fusetty run --ptys -- python -c "$1" undumpable', source)
    assert shown == output(*script("on_a_pty.py", "undumpable"))


@needs_root
@pytest.mark.parametrize("host", [[], WITH_A_LISTENER], ids=["listener", "tracer"])
@pytest.mark.heavy
def test_its_threads_may_all_ask_at_once_while_signals_come(host):
    source = """import ctypes, stat, threading
libc, fd = ctypes.CDLL(None), os.open(os.environ["FUSETTY_DIR"] + "/tty03", os.O_RDWR | os.O_NOCTTY)
def ask():
    answers.extend(os.isatty(fd) and stat.S_ISCHR(os.fstat(fd).st_mode) for _ in range(20))
signal.signal(signal.SIGALRM, lambda *_: None); signal.setitimer(signal.ITIMER_REAL, 0.003, 0.003)
libc.prctl(4, 0)
answers, threads = [], [threading.Thread(target=ask) for _ in range(4)]
for step in (threading.Thread.start, threading.Thread.join): list(map(step, threads))
signal.setitimer(signal.ITIMER_REAL, 0)
print(answers.count(True), libc.prctl(3), signal.pthread_sigmask(signal.SIG_BLOCK, []))"""
    assert output(*NO_PTRACE_CAPABILITY, *host, *RUN, "--", *python(source)) == "80 0 set()\n"


ASKS_A_PORT = """import ctypes, fusetty, os, stat, subprocess, sys
def ask(path):
    if not os.fork():
        ctypes.CDLL(None).prctl(4, 0)
        fd = os.open(path, os.O_RDWR | os.O_NOCTTY)
        print(os.isatty(fd), stat.S_ISCHR(os.stat(path).st_mode), os.ttyname(fd) == path)
        spy = subprocess.run(["cat", f"/proc/{os.getpid()}/environ"], capture_output=True)
        print(b"Permission denied" in spy.stderr, flush=True)
        os._exit(0)
    os.wait()
ask(os.environ["FUSETTY_DIR"] + "/tty03")
with fusetty.mount() as dev:
    ask(dev["tty03"].path)"""


@needs_root
def test_with_no_namespace_it_has_its_ports_and_stays_closed_to_others(as_nobody):  # noqa: F811
    assert as_nobody('fusetty run -- python -c "$1"', ASKS_A_PORT).split() == ["True"] * 8


@needs_root
def test_a_program_with_a_seccomp_filter_is_made_to_make_no_calls(as_nobody):  # noqa: F811
    prctl = {"x86_64": 157, "aarch64": 167}[os.uname().machine]
    source = f"""import ctypes
libc = ctypes.CDLL(None)
rules = [(0x20, 0, 0, 0), (0x15, 0, 1, {prctl}), (6, 0, 0, 0x80000000), (6, 0, 0, 0x7FFF0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
libc.prctl(4, 0); libc.prctl(22, 2, struct.pack("HP", len(rules), ctypes.addressof(code)))
os.stat("/"); print("alive")"""
    command = shlex.join(["python", *python(source)[1:]])
    assert as_nobody(f"fusetty run --no-mount -- {command}") == "alive\n"


@needs_root
@pytest.mark.parametrize("launched", [False, True], ids=["bare", "under run"])
def test_a_port_stays_open_to_a_program_that_gives_up_root(fast, launched):
    port = fast.add_port(adapter="ftdi")
    source = """fd = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
os.setgid(65534); os.setuid(65534)
termios.tcgetattr(fd); fcntl.ioctl(fd, termios.TIOCMGET, bytes(4)); os.fstat(fd); os.write(fd, b"x")
print(os.access(sys.argv[2], os.X_OK))"""
    prefix, node = ([*RUN, "--mount", fast.path, "--"], port.device) if launched else ([], port)
    assert output(*prefix, *python(source, os.fspath(node), fast.path)) == "False\n"
    assert port.recv(1) == b"x"
