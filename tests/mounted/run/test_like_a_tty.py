"""Under `fusetty run`, a node meets signals and questions as a kernel's terminal does."""

import os
import re
import signal

import pytest

from tests.host import state
from tests.mounted.run.launching import RUN, WITHOUT_MOUNT, compiled, script
from tests.mounted.sandboxes import WITH_A_LISTENER
from tests.mounted.tools import FUSETTY, output, python, recv_through, until

CASES = ["ignored_signals", "sigio_for_the_foreground"]
CASES_IN_THE_GUEST_TOO = ["restarts", "background", "sigio", "identity"]


def assert_like_the_kernels(spawn, case, launcher):
    started = [
        spawn(*prefix, *script("pty_cases.py", case), text=True) for prefix in ([], launcher)
    ]
    kernels, ours = (each.stdout.read() for each in started)
    assert kernels and ours == kernels
    assert [each.wait() for each in started] == [0, 0]


@pytest.mark.parametrize(
    "case", CASES + [pytest.param(case, marks=pytest.mark.guest) for case in CASES_IN_THE_GUEST_TOO]
)
def test_our_pty_and_the_kernels_agree(spawn, case):
    assert_like_the_kernels(spawn, case, [*RUN, "--ptys", "--"])


@pytest.mark.parametrize("case", ["restarts", "sigio", "identity"])
@pytest.mark.heavy
def test_they_agree_on_a_host_with_a_listener(fast, spawn, case):
    assert_like_the_kernels(
        spawn, case, [*WITH_A_LISTENER, *RUN, "--mount", fast.path, "--ptys", "--"]
    )


@pytest.mark.guest
@pytest.mark.parametrize("host", [[], WITH_A_LISTENER], ids=["listener", "tracer"])
def test_watched_calls_with_odd_arguments_give_and_write_what_the_kernel_does(fast, host):
    program, launcher = script("edge_arguments.py"), [*RUN, "--mount", fast.path, "--ptys", "--"]
    kernels = output(*program).splitlines()
    assert len(kernels) > 100 and output(*host, *launcher, *program).splitlines() == kernels


def test_every_kind_of_node_has_its_number_and_name(fast):
    source = """for name in sys.argv[1:]:
    found = os.fstat(fd := os.open(name, os.O_RDWR | os.O_NOCTTY))
    twin = os.lstat(name, dir_fd=os.open(".", os.O_PATH))  # which only the server sees
    assert twin.st_rdev == found.st_rdev and os.ttyname(fd) == os.path.abspath(name)
    print(os.major(found.st_rdev), os.minor(found.st_rdev), found.st_blksize)"""
    names = ["ptmx", "console", "ttyc1", "ptyp1", "ttyp1"]
    shown = output(*RUN, "--mount", fast.path, "--", *python(source, *names), cwd=fast.path)
    assert shown.splitlines() == ["5 2 4096", "5 1 4096", "4 1 4096", "2 1 4096", "3 1 4096"]


def test_a_link_to_a_descriptor_means_the_callers_own(fast, tmp_path):
    (tmp_path / "own").symlink_to("/dev/fd")
    source = """node = os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
file = os.open("/etc/passwd", os.O_RDONLY)
for fd in range(5, 40): os.dup2(node if fd == 39 else file, fd)
print([fd for fd in range(5, 40) if not os.path.isfile(f"own/{fd}")])"""
    command = python(source, fast["tty03"].path)
    assert output(*RUN, "--mount", fast.path, "--", *command, cwd=tmp_path) == "[39]\n"


@pytest.mark.parametrize(("flags", "said"), [("SA_RESTART", b"opened\n"), ("0", b"EINTR\n")])
def test_an_open_that_waits_for_carrier_is_restarted(dev, spawn, tmp_path, flags, said):
    source = f"""#include <errno.h>
        #include <fcntl.h>
        #include <signal.h>
        #include <stdio.h>
        #include <unistd.h>
        void note(int number) {{ write(1, "caught\\n", 7); }}
        int main(int count, char **words) {{
            sigaction(SIGUSR1, &(struct sigaction){{.sa_handler = note, .sa_flags = {flags}}}, 0);
            dprintf(1, "%d\\n", getpid());
            puts(open(words[1], O_RDWR) >= 0 ? "opened" : errno == EINTR ? "EINTR" : "failed");
        }}"""
    port = dev["tty03"]
    output(*FUSETTY, "stty", "-F", port, "-clocal")
    port.dcd = False
    front = spawn(*RUN, "--mount", dev.path, "--", compiled(tmp_path, source), port)
    pid = int(front.stdout.readline())
    until(lambda: port.dtr)
    os.kill(pid, signal.SIGSTOP)
    until(lambda: state(pid) == "t" and not port.dtr)
    os.kill(pid, signal.SIGCONT)
    until(lambda: port.dtr)
    os.kill(pid, signal.SIGUSR1)
    assert front.stdout.readline() == b"caught\n"
    port.dcd = True
    assert front.stdout.read() == said


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="mended through a debugger on x86-64")
@pytest.mark.heavy
def test_a_read_goes_on_after_gdb_has_stopped_it(fast, spawn, tmp_path):
    source = """#include <fcntl.h>
        #include <stdio.h>
        #include <unistd.h>
        int main(int count, char **words) {
            int fd = open(words[1], O_RDWR | O_NOCTTY); char line[9];
            alarm(1);
            dprintf(1, "read %zd\\n", read(fd, line, 9));
        }"""
    steps = ["handle SIGALRM stop nopass", "run", "shell echo stopped", "continue"]
    gdb = ["gdb", "-nx", "-batch", *(f"-ex={step}" for step in steps), "--args"]
    front = spawn(*RUN, "--mount", fast.path, "--", *gdb, compiled(tmp_path, source), fast["tty03"])
    assert b"stopped\n" in front.stdout
    fast["tty03"].send(b"hi\n")
    assert b"read 3\n" in front.stdout


def test_dev_tty_is_the_nested_kernel_pty_for_a_program_on_one(fast, spawn):
    ask = "import getpass; print('got', getpass.getpass('word? '))"
    inner = f'echo piped | {FUSETTY[0]} -S -c "{ask}"'
    port, command = fast["tty03"], ["script", "-qc", inner, "/dev/null"]
    front = spawn(*RUN, "--mount", fast.path, "--tty", "tty03", "--", *command)
    recv_through(port, b"word? ")
    port.send(b"typed\r")
    assert re.fullmatch(rb"\s*got typed\s*", recv_through(port, b"got typed"))
    assert front.wait() == 0


@pytest.mark.guest
@pytest.mark.heavy
@pytest.mark.timeout(300)
def test_run_inside_run_has_its_own_mount_and_sees_both():
    inner = 'for m in "$1" "$FUSETTY_DIR"; do tty < "$m/tty00"; done'
    nested = ["sh", "-c", '"$@" "$FUSETTY_DIR"', "-", *RUN, "--", "sh", "-c", inner, "-"]
    outer, own = output(*RUN, "--", *nested, timeout=280).split()
    assert outer != own and outer.endswith("/tty00") and own.endswith("/tty00")


@pytest.mark.heavy
@pytest.mark.timeout(300)
def test_a_mount_made_below_two_runs_answers_fstat():
    source = """import fusetty, os, stat
with fusetty.mount() as dev:
    found = os.fstat(os.open(dev["tty03"], os.O_RDWR | os.O_NOCTTY))
    print(stat.filemode(found.st_mode), found.st_size)"""
    command = [*WITHOUT_MOUNT, *WITHOUT_MOUNT, FUSETTY[0], "-c", source]
    assert output(*command, timeout=280) == "crw-rw---- 0\n"


def test_a_statx_of_the_cache_shows_a_device_with_no_size(fast):
    source = """import ctypes, os, struct, sys
raw, fd = ctypes.create_string_buffer(256), os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
assert ctypes.CDLL(None).statx(fd, b"", 0x5000, 0x7FF, raw) == 0  # AT_STATX_DONT_SYNC
print("%o %d" % struct.unpack_from("=28xH10xQ", raw))"""
    command = [*RUN, "--mount", fast.path, "--", FUSETTY[0], "-c", source, fast["tty03"]]
    assert output(*command) == "20660 0\n"


def test_a_mount_made_below_run_restarts_its_reads():
    source = """import ctypes, fusetty, os, signal, threading
with fusetty.mount() as dev:
    fd = os.open(dev["tty03"], os.O_RDWR | os.O_NOCTTY)
    signal.signal(signal.SIGALRM, lambda *_: None); signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    threading.Timer(0.5, dev["tty03"].send, [b"hi\\n"]).start()
    print(ctypes.CDLL(None).read(fd, ctypes.create_string_buffer(9), 9))
    signal.setitimer(signal.ITIMER_REAL, 0)"""
    assert output(*WITHOUT_MOUNT, FUSETTY[0], "-c", source) == "3\n"
