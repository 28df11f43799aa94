import os
import signal
import subprocess
from pathlib import Path

import pytest

from fusetty.host import mounts
from fusetty.model import abi
from tests.host import state
from tests.mounted.run.launching import RUN, WITHOUT_MOUNT
from tests.mounted.sandboxes import forbidding
from tests.mounted.tools import FUSETTY, is_one_line_error, output, python, run, until

STAT_FAMILY = r"""
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
#define SHOW(call, mode) putchar((call) ? '!' : S_ISCHR(mode) ? 'c' : S_ISLNK(mode) ? 'l' : '-')
int main(int count, char **paths) {
    struct stat s; struct statx x;
    for (int n = 1; n < count; n++, putchar(' ')) {
        int fd = open(paths[n], O_PATH);
        SHOW(syscall(SYS_fstat, fd, &s), s.st_mode);
        SHOW(fstatat(fd, "", &s, AT_EMPTY_PATH), s.st_mode);
        SHOW(statx(fd, "", AT_EMPTY_PATH, STATX_TYPE, &x), x.stx_mode);
        SHOW(statx(AT_FDCWD, paths[n], 0, STATX_TYPE, &x), x.stx_mode);
        SHOW(fstatat(open(".", O_PATH), paths[n], &s, 0), s.st_mode);
#ifdef SYS_stat
        SHOW(syscall(SYS_stat, paths[n], &s), s.st_mode);
        SHOW(syscall(SYS_lstat, paths[n], &s), s.st_mode);
#else
        SHOW(stat(paths[n], &s), s.st_mode);
        SHOW(lstat(paths[n], &s), s.st_mode);
#endif
    }
}
"""


def test_a_static_binary_sees_devices_through_the_whole_stat_family(dev, tmp_path):
    output("cc", "-static", "-o", tmp_path / "stats", "-xc", "-", input=STAT_FAMILY)
    (tmp_path / "link").symlink_to(dev["tty00"])
    paths = [
        "tty00",
        dev.path / "ptmx",
        tmp_path / "link",
        "ctl/tty00/dcd",
        tmp_path / "stats",
        "missing",
    ]
    shown = output(
        *RUN,
        "--mount",
        dev.path,
        "--",
        "sh",
        "-c",
        '"$@"',
        "-",
        tmp_path / "stats",
        *paths,
        cwd=dev.path,
    )
    assert shown.split() == ["ccccccc", "ccccccc", "ccccccl", "-------", "-------", "!!!!!!!"]


def test_what_regular_files_break_is_cured(fast):
    script = 'tty; test -c /dev/stdin && echo device; read -t 0.1 line; echo "timeout $?"'
    script += "; echo own > /dev/tty"
    output(*RUN, "--mount", fast.path, "--tty", "tty03", "--", "bash", "-c", script)
    assert fast["tty03"].recv().decode().split("\r\n") == [
        fast["tty03"].path,
        "device",
        "timeout 142",
        "own",
        "",
    ]


def test_a_private_mount_is_named_and_then_removed():
    directory = Path(
        output(*RUN, "--", "sh", "-c", 'test -c "$FUSETTY_DIR/tty00" && printf %s "$FUSETTY_DIR"')
    )
    assert directory.is_absolute() and not directory.exists()


def test_no_output_is_lost_at_exit(dev):
    output(*RUN, "--mount", dev.path, "--tty", "tty03", "--", "printf", "%0500d", "0")
    assert dev["tty03"].recv(timeout=0) == b"0" * 500


@pytest.mark.parametrize(
    ("script", "code"), [("exit 42", 42), ("kill -SEGV $$", -signal.SIGSEGV), ("kill -9 $$", -9)]
)
def test_the_exit_status_passes_through(dev, script, code):
    assert (
        run(*RUN, "--mount", dev.path, "--", "sh", "-c", f"ulimit -c 0; {script}").returncode
        == code
    )


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_signals_pass_through(dev, spawn, number):
    source = f"signal.signal({number:d}, lambda *_: sys.exit(9)); print(flush=True); time.sleep(60)"
    front = spawn(*RUN, "--mount", dev.path, "--", *python(source))
    front.stdout.readline()
    front.send_signal(number)
    assert front.wait() == 9


def test_even_sigkill_reaches_the_command(spawn):
    front = spawn(*RUN, "--", "sh", "-c", 'echo $$ "$FUSETTY_DIR"; exec sleep 60')
    pid, directory = front.stdout.readline().decode().split()
    front.kill()
    assert until(lambda: state(int(pid)) is None and not os.path.exists(directory))


def test_children_that_outlive_the_command_keep_working(tmp_path):
    script = """(until test -e go; do sleep 0.02; done
        test -c "$FUSETTY_DIR/tty00" && echo yes > answer) > /dev/null 2>&1 &
        printf %s "$FUSETTY_DIR" """
    directory = Path(output(*RUN, "--", "sh", "-c", script, cwd=tmp_path))
    (tmp_path / "go").touch()
    until(lambda: directory not in mounts.our_mounts() and not directory.exists())
    assert (tmp_path / "answer").read_text() == "yes\n"


def test_an_alias_is_for_that_tree_alone(dev):
    aliases = ["--alias", "/dev/ttyFUSETTY0=tty03", "--alias", "serial/by-id/usb-board=tty03"]
    script = "test -c /dev/ttyFUSETTY0 && echo hi > /dev/serial/by-id/usb-board && echo > /dev/null"
    script += " && script -qc true /dev/null"  # the host's ptys still work
    output(*RUN, "--mount", dev.path, *aliases, "--", "sh", "-c", script)
    assert (dev["tty03"].recv(4), os.path.lexists("/dev/ttyFUSETTY0")) == (b"hi\r\n", False)


def test_tiocsig_works_by_value(dev):
    source = f"""
master = os.open("ptyp0", os.O_RDWR)
if not (child := os.fork()):
    os.setsid(); os.write(os.open("ttyp0", os.O_RDWR), b"."); os.execvp("sleep", ["sleep", "30"])
os.read(master, 1); time.sleep(0.2)
fcntl.ioctl(master, {abi.TIOCSIG}, signal.SIGINT)
print(os.waitstatus_to_exitcode(os.wait()[1]))"""
    assert output(*RUN, "--mount", dev.path, "--", *python(source), cwd=dev.path) == "-2\n"


def test_a_server_below_run_does_not_deadlock_it(dev):
    source = "import fusetty, pathlib\nwith fusetty.mount() as dev:\n"
    source += "    print(pathlib.Path(dev['tty00']).is_char_device())"
    assert output(*RUN, "--mount", dev.path, "--", FUSETTY[0], "-c", source) == "True\n"


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        (["--", "no-such-program"], 127, "cannot run no-such-program"),
        (["--", "/etc/passwd"], 126, "cannot run /etc/passwd"),
        (["--tty", "tty99", "--", "true"], 125, "no node tty99"),
        (["--alias", "../etc/x=tty00", "--", "true"], 125, "is not an alias"),
    ],
)
def test_what_cannot_be_run(dev, words, code, phrase):
    done = run(*RUN, "--mount", dev.path, *words)
    assert done.returncode == code and is_one_line_error(done, phrase)


def test_a_host_that_forbids_things_is_named(dev):
    command = [*RUN, "--mount", dev.path]
    done = run(*forbidding("seccomp"), *forbidding("ptrace"), *command, "--", "true")
    assert is_one_line_error(done, "forbids seccomp", "ptrace is refused")
    done = run(*forbidding("ptrace"), *command, "--", "test", "-c", dev["tty00"])
    assert done.returncode == 0 and "cannot trace the command" in done.stderr
    done = run(*forbidding("unshare"), *command, "--alias", "ttyX=tty00", "--", "true")
    assert is_one_line_error(done, "forbids mount namespaces")
    done = run(
        *forbidding("unshare"), *command, "--tty", "tty03", "--", "true", stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0 and "/dev/tty will not lead to tty03" in done.stderr


def test_a_request_that_the_launcher_cannot_meet_is_refused_with_the_reason():
    source = """from fusetty import Error
from fusetty.host import launcher
for request in [("dance",), ("stat", 1), ("stat", [])]:
    try:
        launcher.ask(*request)
    except Error as error:
        print(error)
print(bool(launcher.ask("is_there")))"""
    assert run(*WITHOUT_MOUNT, FUSETTY[0], "-c", source).stdout.splitlines() == [
        "the launcher does not know 'dance'; use one fusetty for both",
        "the launcher does not trace thread 1",
        """the launcher has failed at it: TypeError("unhashable type: 'list'")""",
        "True",
    ]
