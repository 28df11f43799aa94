"""On a bare mount a node passes for a character device, and its size does not show."""

import ctypes
import errno
import fcntl
import os
import stat
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from fusetty.host import mounts
from fusetty.model import abi
from fusetty.model.settings import INT
from tests.mounted.tools import RAW, build, error_of, fionread, output, read_exactly, run

pytestmark = pytest.mark.guest


@pytest.mark.parametrize(
    ("name", "major", "minor"),
    [("ptmx", 5, 2), ("tty", 5, 0), ("console", 5, 1), ("ttyc1", 4, 1), ("ttyp3", 3, 3)],
)
def test_stat_shows_linuxs_device_number(shared, name, major, minor):
    found = os.stat(shared.path / name)
    assert stat.S_ISCHR(found.st_mode) and found.st_rdev == os.makedev(major, minor)
    assert (found.st_size, found.st_blksize) == (0, 4096)


def test_a_slave_is_like_the_kernels(shared):
    master, slave = os.openpty()
    with open(master), open(slave), shared.open_pty() as pty:
        theirs, ours = os.fstat(slave), os.stat(pty.path)
    assert (os.major(ours.st_rdev), ours.st_blksize) == (136, theirs.st_blksize)
    assert os.minor(ours.st_rdev) == int(os.path.basename(pty.path))


@pytest.mark.parametrize("name", ["tty00", "ptmx"])
def test_stat_and_fstat_are_of_one_file(shared, tty, name):
    by_descriptor, by_name = os.fstat(tty(shared.path / name)), os.stat(shared.path / name)
    assert os.path.samestat(by_descriptor, by_name) and by_descriptor.st_size == 0
    times = by_descriptor.st_mtime_ns, by_descriptor.st_ctime_ns
    assert mounts.stream_rdev(by_descriptor.st_dev, *times) == by_name.st_rdev


def test_tiocgdev_agrees(shared, tty):
    (number,) = INT.unpack(fcntl.ioctl(tty(shared["tty00"]), abi.TIOCGDEV, bytes(4)))
    assert number == os.stat(shared["tty00"]).st_rdev


def test_the_shell_ls_and_find_agree(shared):
    script = "test -c tty00 && test -f ctl/tty00/dcd && ls -l tty00 | cut -c1; find . -name tty00"
    script += " -type c; echo > tty03; echo >> tty03"
    assert output("sh", "-ec", script, cwd=shared.path).split() == ["c", "./tty00"]


def test_a_listing_has_the_type_and_leaves_open_names_alone(shared, tty):
    fd = tty(shared["tty02"])
    assert not any(entry.is_file() for entry in os.scandir(shared.path))
    assert os.readlink(f"/proc/self/fd/{fd}") == str(shared["tty02"].path)


def test_racing_stats_and_opens_each_get_their_own_answer(shared):
    path = shared.add_port().path

    def keep_trying(attempt):
        return all(attempt() for _ in range(150))

    def opens():
        with open(os.open(path, os.O_RDWR | os.O_NOCTTY), "rb", buffering=0) as file:
            return file.isatty() and fionread(file) == 0

    with ThreadPoolExecutor() as pool:
        assert all(pool.map(keep_trying, [opens, lambda: stat.S_ISCHR(os.stat(path).st_mode)] * 2))


def test_a_lock_outlives_a_stat(shared, tty):
    fcntl.flock(tty(port := shared.add_port()), fcntl.LOCK_EX)
    os.stat(port)
    assert error_of(fcntl.flock, tty(port), fcntl.LOCK_EX | fcntl.LOCK_NB) == errno.EAGAIN


def test_truncating_is_refused_but_o_trunc_is_not(shared, tty):
    fd = tty(shared["tty03"], flags=os.O_RDWR | os.O_TRUNC)
    for size in (0, 5):
        assert error_of(os.ftruncate, fd, size) == errno.EINVAL
        assert error_of(os.truncate, shared["tty03"], size) == errno.EINVAL
    assert error_of(os.posix_fallocate, fd, 0, 9) == errno.ENODEV


@pytest.mark.parametrize("in_use", [False, True])
def test_a_limit_on_file_size_does_not_stop_an_append(shared, tty, in_use):
    port = shared.add_port(settings=RAW)
    if in_use:
        fd = tty(port)
        port.send(b"abc")
    script = 'ulimit -f 100000; echo a >> "$1"; { echo b; echo c; } >> "$1"; echo d > "$1"'
    output("sh", "-ec", script, "-", port.path)
    assert read_exactly(tty(shared.path / "ctl" / port.name / "wire"), 8) == b"a\nb\nc\nd\n"
    assert not in_use or fionread(fd) == 3


# Needs no 32-bit libc. It exits with FIONREAD's count, or 100 and up for a failure.
SMALL_FILES = f"""
static int call(int number, int a, int b, int c) {{
    __asm__ volatile("int $0x80" : "+a"(number) : "b"(a), "c"(b), "d"(c) : "memory");
    return number;
}}
void _start(void) {{
    unsigned short found[64];
    int fd = call(5, "port", {os.O_RDWR | os.O_NOCTTY}, 0), count = 100;
    call(54, fd, {abi.FIONREAD}, &count);
    call(1, call(106, "port", found, 0) || found[4] >> 12 != 2 ? 101 : count, 0, 0);
}}
"""


@pytest.mark.heavy
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it is an i386 program")
def test_a_32_bit_program_without_large_files_opens_a_node(shared, tty, tmp_path_factory):
    (source := tmp_path_factory.mktemp("source") / "small.c").write_text(SMALL_FILES)
    program = build(source, tmp_path_factory, "-m32", "-nostdlib", "-static", "-fno-pie")
    port = shared.add_port("port", settings=RAW)
    assert run(program, cwd=shared.path).returncode == 0
    fd = tty(port)
    port.send(b"abc")
    assert (run(program, cwd=shared.path).returncode, fionread(fd)) == (3, 3)


# It sets ASYNC_LOW_LATENCY, and exits with 0 if that reads back and nothing lies past 60 bytes.
LOW_LATENCY = (
    SMALL_FILES.partition("void _start")[0]
    + f"""void _start(void) {{
    int fd = call(5, "latent", {os.O_RDWR | os.O_NOCTTY}, 0), info[18];
    info[15] = 77;
    int failed = call(54, fd, {abi.TIOCGSERIAL}, info);
    info[4] |= 0x2000;
    failed |= call(54, fd, {abi.TIOCSSERIAL}, info);
    info[4] = 0;
    failed |= call(54, fd, {abi.TIOCGSERIAL}, info);
    call(1, failed || !(info[4] & 0x2000) || info[7] != 24000000 || info[15] != 77, 0, 0);
}}
"""
)


@pytest.mark.heavy
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it is an i386 program")
def test_a_32_bit_program_has_its_own_serial_struct(shared, tmp_path_factory):
    (source := tmp_path_factory.mktemp("source") / "latency.c").write_text(LOW_LATENCY)
    program = build(source, tmp_path_factory, "-m32", "-nostdlib", "-static", "-fno-pie")
    shared.add_port("latent", adapter="ftdi")
    assert run(program, cwd=shared.path).returncode == 0


def test_splice_does_not_upset_fionread(shared, tty):
    fd = tty(port := shared.add_port(settings=RAW))
    port.send(b"abcde")
    reading, writing = os.pipe()
    with open(reading), open(writing):
        try:
            moved = os.splice(fd, writing, 2)
        except OSError as error:
            moved = 0
            assert error.errno == errno.EINVAL  # upon which programs use read
    assert fionread(fd) == 5 - moved


def test_inotify_has_heard_when_the_write_of_an_event_returns(shared):
    created, deleted = 0x100, 0x200
    libc, port = ctypes.CDLL(None), shared.add_port("board")
    with open(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as watcher:
        libc.inotify_add_watch(watcher.fileno(), bytes(shared.path), created | deleted)

        def heard():
            events = struct.iter_unpack("4xI8x16s", watcher.read(999) or b"")
            return [(mask, name.rstrip(b"\0")) for mask, name in events]

        port.unplug()
        assert heard() == [(deleted, b"board")] and not os.path.exists(port)
        port.plug()
        assert heard() == [(created, b"board")] and os.path.exists(port)
        (shared.path / "ctl/board/event").write_text("unplug\nplug\n")
        assert heard() == [(deleted, b"board"), (created, b"board")]
        assert run("rm", "-f", port.path).returncode and not heard()
        shared.remove(port)
        assert heard() == [(deleted, b"board")]
