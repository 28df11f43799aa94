"""A program that never touches a node does under `fusetty run` what it does without it.

FUSETTY_SOAK=100000 sets how many tries the storms make.
"""

import os
import shutil
import signal
import subprocess

import pytest

from fusetty.host import processes
from tests.host import state
from tests.mounted.run.launching import PROGRAMS, RUN, WITHOUT_MOUNT, compiled, script
from tests.mounted.sandboxes import WITH_A_LISTENER
from tests.mounted.tools import output, python, run, until

TRIES = int(os.environ.get("FUSETTY_SOAK", 2000))
LIMIT = 40 + TRIES / 200
HOSTS = {"listener": WITHOUT_MOUNT, "tracer": [*WITH_A_LISTENER, *WITHOUT_MOUNT]}
on_each_host = pytest.mark.parametrize("launcher", HOSTS.values(), ids=list(HOSTS))
pytestmark = pytest.mark.timeout(LIMIT + 20)
only_x86 = os.uname().machine == "x86_64"


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    source = (PROGRAMS / "storm.c").read_text()
    return compiled(tmp_path_factory.mktemp("storm"), source, "-pthread")


@pytest.mark.parametrize(
    ("launcher", "threads"),
    [
        pytest.param(WITHOUT_MOUNT, 1, id="one thread"),
        pytest.param(WITHOUT_MOUNT, 4, id="four threads", marks=pytest.mark.guest),
        pytest.param(HOSTS["tracer"], 2, id="a host with a listener"),
        pytest.param(WITHOUT_MOUNT * 2, 2, id="nested", marks=pytest.mark.heavy),
        pytest.param(
            [*WITHOUT_MOUNT, "strace", "-fo", "/dev/null"], 2, id="strace", marks=pytest.mark.heavy
        ),
    ][: None if only_x86 else -1],
)
def test_no_watched_call_fails_under_signals(storm, launcher, threads):
    assert output(*launcher, storm, str(TRIES), str(threads), timeout=LIMIT) == "done\n"


def test_dash_finds_its_files_while_jobs_end():
    loop = f"""n=0; while [ $n -lt {TRIES} ]; do n=$((n + 1))
        case $n in *0) sleep 0.001 & esac
        [ -f /etc/passwd ] || echo no file; set -- /etc/passw?; [ $1 = /etc/passwd ] || echo no glob
    done; wait"""
    assert output(*WITHOUT_MOUNT, "dash", "-c", loop, timeout=LIMIT) == ""


@pytest.mark.parametrize("signals", ["ignored", "caught", "stopped"])
@pytest.mark.heavy
def test_waits_end_as_they_do_untraced(spawn, signals):
    started = [spawn(*prefix, *script("waits.py", signals)) for prefix in ([], *HOSTS.values())]
    plain, *launched = (sorted(each.stdout.read().decode().splitlines()) for each in started)
    assert ("epoll_wait 0 on time" if signals == "ignored" else "epoll_wait EINTR early") in plain
    assert launched == [plain, plain]


@pytest.mark.heavy
def test_no_thread_leaves_epoll_for_an_ignored_signal_that_another_takes(tmp_path):
    """Some threads wait again and again, and others only once, when the signals have begun."""
    source = """#include <pthread.h>
        #include <signal.h>
        #include <stdio.h>
        #include <sys/epoll.h>
        #include <sys/wait.h>
        #include <unistd.h>
        int epoll;
        void *poll(void *again) {
            struct epoll_event event;
            do if (epoll_wait(epoll, &event, 1, 2)) puts("woken"); while (again);
            return 0;
        }
        int main() {
            pthread_t thread;
            int parent = getpid(), child = fork();
            while (!child && !usleep(300)) if (kill(parent, SIGWINCH)) return 0;
            epoll = epoll_create1(0);
            for (int n = 0; n < 3; n++) pthread_create(&thread, 0, poll, &epoll);
            for (int n = 0; n < 500; n++) {
                pthread_create(&thread, 0, poll, 0);
                pthread_join(thread, 0);
            }
            return kill(child, SIGKILL) || wait(0) < 0;
        }"""
    assert output(*WITHOUT_MOUNT, compiled(tmp_path, source, "-pthread")) == ""


@on_each_host
def test_a_parent_sees_what_it_would_see(launcher, tmp_path):
    plain = output(*script("family.py"), cwd=tmp_path)
    assert plain.endswith("1 7 0x700\n")
    assert output(*launcher, *script("family.py"), cwd=tmp_path) == plain


def test_a_set_id_program_has_its_privilege_under_root(tmp_path):
    program = shutil.copy(shutil.which("id"), tmp_path)
    if os.geteuid() == 0:
        os.chown(program, 1, 1)
    os.chmod(program, 0o6755)
    assert output(*WITHOUT_MOUNT, program) == output(program)


@on_each_host
@pytest.mark.heavy
def test_gdb_works(launcher, tmp_path):
    program = compiled(tmp_path, "int f(int n) { return n; }\nint main() { return f(42); }", "-g")
    words = ["gdb", "-nx", "-batch", "-ex", "break f", "-ex", "run", "-ex", "continue", program]
    shown = output(*launcher, *words)
    assert "f (n=42)" in shown and "exited with code 052" in shown


@on_each_host
@pytest.mark.heavy
def test_the_sanitizers_work(launcher, tmp_path):
    source = """#include <pthread.h>
        #include <stdlib.h>
        #include <unistd.h>
        void *idle(void *unused) { pause(); }
        void *leak(void *unused) { return malloc(77) ? 0 : unused; }
        int main() { pthread_t t; pthread_create(&t, 0, idle, 0);
                     pthread_create(&t, 0, leak, 0); pthread_join(t, 0); }"""
    done = run(*launcher, compiled(tmp_path, source, "-fsanitize=address"))
    assert "Direct leak of 77 byte" in done.stderr


@pytest.mark.guest
def test_strace_attaches_from_another_launcher_and_leaves_the_thread_to_us(spawn):
    source = """import ctypes; ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_long(-1))  # for Yama
print(os.getpid(), flush=True)
while True: os.stat("/"); time.sleep(0.01)"""
    pid = int(spawn(*WITHOUT_MOUNT, *python(source)).stdout.readline())

    def tracer():
        with open(f"/proc/{pid}/status") as status:
            return int(status.read().partition("TracerPid:")[2].split()[0])

    supervisor = tracer()
    strace = spawn(*WITHOUT_MOUNT, "strace", "-qp", str(pid), stderr=subprocess.PIPE)
    assert any(b'"/"' in line for line in strace.stderr)
    strace.terminate()
    until(lambda: tracer() == supervisor)


@pytest.mark.heavy
def test_a_32_bit_programs_children_see_devices(tmp_path):
    source = """#include <stdlib.h>
        int main() { return system("test -c /dev/stdin < $FUSETTY_DIR/tty00") != 0; }"""
    program = compiled(tmp_path, source, *["-m32"] * only_x86)
    assert run(*RUN, "--", program).returncode == 0


@on_each_host
def test_nobody_is_left_stopped_or_failing_if_the_supervisor_dies(launcher, spawn):
    source = """print(os.getpid(), flush=True)
while not select.select([0], [], [], 0)[0]: os.stat("/")
print(os.stat("/").st_nlink > 0)"""
    front = spawn(*launcher, *python(source), stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
    pid = int(front.stdout.readline())
    os.kill(processes.describe(pid).parent, signal.SIGKILL)
    assert front.wait() == 125
    front.stdin.close()
    assert front.stdout.read() == b"True\n"
    until(lambda: state(pid) in (None, "Z"))
