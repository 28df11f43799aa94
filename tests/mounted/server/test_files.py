"""The nodes behave as terminals do, for the calls that programs make on any file."""

import errno
import fcntl
import mmap
import os
import select
import signal
import termios
import threading
import time

import pytest

from fusetty.model import abi
from tests.host import state
from tests.mounted.tools import (
    RAW,
    error_of,
    fionread,
    output,
    python,
    read_exactly,
    stty,
    until,
    until_blocked,
)


@pytest.fixture
def pair(fast, tty):
    return tty(fast["tty00"], RAW), tty(fast["tty01"], RAW)


def test_the_tree(dev):
    names = set(os.listdir(dev.path))
    assert len(names) == 4 + 256 + 8 + len({"ptmx", "pts", "log", "tty", "ctl"})
    controls = set(os.listdir(dev.path / "ctl/tty00"))
    assert controls >= {*abi.MODEM_LINES, "wire", "event", "status", "trace", "faults"}
    assert not any(name.startswith(".") for name in controls)
    assert os.stat(dev["tty00"]).st_size == 0
    assert error_of(os.unlink, dev["tty00"]) == error_of(os.mkdir, dev.path / "x") == errno.EPERM


def test_it_is_a_terminal_and_cannot_seek(pair):
    assert os.isatty(pair[0])
    assert error_of(os.lseek, pair[0], 0, 0) == errno.ESPIPE
    assert error_of(os.fsync, pair[0]) == errno.EINVAL


def test_non_blocking_calls_and_short_writes(dev, tty):
    fd = tty(dev["tty03"], f"{RAW} 300")
    os.set_blocking(fd, False)
    assert error_of(os.read, fd, 1) == errno.EAGAIN
    assert 4096 <= os.write(fd, bytes(9000)) < 4200
    assert select.select([fd], [fd], [], 0)[:2] == ([], [])
    termios.tcflush(fd, termios.TCOFLUSH)
    assert select.select([fd], [fd], [], 0)[:2] == ([], [fd])


def test_fionread_is_exact_whatever_else_touches_the_node(fast, pair, tty):
    one, other = pair
    path, count = fast["tty01"].path, 0
    disturbances = [
        lambda: os.fstat(other),
        lambda: os.stat(path),
        lambda: os.listdir(fast.path),
        lambda: os.chmod(path, 0o600),
        lambda: os.write(tty(path, flags=os.O_WRONLY | os.O_TRUNC), b"x"),
        lambda: os.write(tty(path, flags=os.O_WRONLY | os.O_APPEND), b"xyz"),
        lambda: error_of(os.sendfile, tty("/dev/null"), other, None, 10),
    ]
    for disturb in disturbances * 3:
        count += os.write(one, b"abcde")
        disturb()
        assert fionread(other) == count
        count -= len(os.read(other, 3))
        assert fionread(other) == count


def test_each_master_and_the_tty_node_have_their_own_fionread(dev, tty):
    with dev.open_pty() as one, dev.open_pty() as other:
        os.write(tty(one.path), b"abc")
        os.write(tty(other.path), b"abcde")
        os.stat(dev.path / "ptmx")
        assert (fionread(one.master), fionread(other.master)) == (3, 5)


def test_a_mode_given_to_ptmx_stays(dev):
    (dev.path / "ptmx").chmod(0o600)
    assert (dev.path / "ptmx").stat().st_mode == 0o020600


def test_mapping_a_node_harms_only_the_caller(fast, pair, spawn):
    source = "import ctypes; c = ctypes.CDLL(None); c.mmap.restype = ctypes.c_void_p\n"
    source += f"page = c.mmap(None, 4096, 1, {mmap.MAP_PRIVATE}, os.open(sys.argv[1], 0), 0)\n"
    source += "import resource; resource.setrlimit(4, (0, 0)); ctypes.string_at(page, 1)"
    os.write(pair[0], b"kept")
    assert spawn(*python(source, fast["tty01"].path)).wait() == -signal.SIGBUS
    assert os.read(pair[1], 9) == b"kept"


@pytest.mark.parametrize("how", ["select", "poll", "epoll"])
def test_a_waiting_poller_wakes(pair, how):
    one, other = pair
    poller = select.epoll() if how == "epoll" else select.poll()
    poller.register(other, select.POLLIN)

    def wait(seconds):
        if how == "select":
            return select.select([other], [], [], seconds)[0]
        return poller.poll(seconds * (1 if how == "epoll" else 1000))

    for _ in range(3):
        assert not wait(0)
        threading.Timer(0.02, os.write, (one, b"x")).start()
        assert wait(10)
        assert os.read(other, 9) == b"x"


def test_edge_triggered_epoll_sees_each_arrival(pair):
    one, other = pair
    with select.epoll() as poller:
        poller.register(other, select.EPOLLIN | select.EPOLLET)
        for _ in range(3):
            os.write(one, b"x")
            assert poller.poll(10) and not poller.poll(0)


def test_polling_a_control_file_does_not_switch_poll_off(fast, pair, tty):
    assert select.select([tty(fast.path / "ctl/tty00/dcd", flags=os.O_RDONLY)], [], [], 0)[0]
    assert not select.select([pair[0]], [], [], 0)[0]


def test_one_thread_writes_while_another_reads_the_same_descriptor(fast, tty):
    fd, got = tty(fast["tty02"], RAW), []
    reader = threading.Thread(target=lambda: got.append(os.read(fd, 9)))
    reader.start()
    time.sleep(0.05)
    os.write(fd, b"self")
    reader.join()
    assert got == [b"self"]


def test_large_calls_are_whole(pair):
    one, other = pair
    data = os.urandom(512 * 1024)
    assert os.write(one, data) == len(data)
    assert os.read(other, 1 << 20) == data


def test_a_blocked_read_is_interrupted_by_a_handled_signal(pair):
    def interrupt(*_):
        raise InterruptedError

    before = signal.signal(signal.SIGUSR1, interrupt)
    try:
        threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1)).start()
        with pytest.raises(InterruptedError):
            os.read(pair[1], 9)
    finally:
        signal.signal(signal.SIGUSR1, before)
    os.write(pair[0], b"kept")
    assert os.read(pair[1], 9) == b"kept"


def test_a_killed_reader_gives_back_what_it_had_gathered(fast, pair, spawn):
    stty(pair[1], "min 9")
    os.write(pair[0], b"abc")
    reader = spawn("cat", fast["tty01"].path)
    until_blocked(reader)
    reader.terminate()
    reader.wait()
    os.write(pair[0], b"defghi")
    assert os.read(pair[1], 99) == b"abcdefghi"


def test_a_waiting_ioctl_is_restarted_after_stop_and_continue(dev, spawn):
    source = f"print(fcntl.ioctl(os.open(sys.argv[1], 0), {abi.TIOCMIWAIT}, {abi.TIOCM_CTS}))"
    waiter = spawn(*python(source, dev["tty03"].path))
    until_blocked(waiter)
    waiter.send_signal(signal.SIGSTOP)
    until(lambda: state(waiter.pid) == "T")
    waiter.send_signal(signal.SIGCONT)
    until_blocked(waiter)
    dev["tty03"].cts = False
    assert waiter.stdout.read() == b"0\n"


@pytest.mark.parametrize(
    "command", [abi.TCGETS, abi.TCSETS, abi.TIOCMGET, abi.TCGETS2, abi.TCSETS2]
)
def test_a_bad_address_is_efault(pair, command):
    assert error_of(fcntl.ioctl, pair[0], command, 8) == errno.EFAULT
    assert os.isatty(pair[0])


def test_an_ioctl_writes_exactly_its_structure(pair):
    result = fcntl.ioctl(pair[0], abi.TCGETS, b"\xaa" * 60)
    assert result[35:] == b"\0" + b"\xaa" * 24


def test_vtime_ends_a_read(pair):
    stty(pair[1], "min 0 time 1")
    start = time.monotonic()
    assert os.read(pair[1], 9) == b""
    assert time.monotonic() - start >= 0.1


def test_8e2_at_9600_is_paced_within_two_percent(dev, tty):
    one, other = (tty(dev[name], f"{RAW} 9600 8E2") for name in ("tty00", "tty01"))
    with dev["tty01"].trace() as trace:
        start = time.monotonic()
        os.write(one, bytes(1600))
        read_exactly(other, 1600)
        assert time.monotonic() - start >= 2  # a busy machine adds time, so the trace bounds it
        first, *_, last = (event for event in trace.read() if event["event"] == "rx")
    end = last["time"] + len(bytes.fromhex(last["data"])) * 12 / 9600
    assert end - first["time"] == pytest.approx(2, rel=0.02)


def test_tcdrain_returns_when_the_far_end_has_the_bytes(dev, tty):
    one, other = tty(dev["tty00"], RAW), tty(dev["tty01"], RAW)
    os.write(one, bytes(50))
    termios.tcdrain(one)
    assert fionread(other) == 50


@pytest.mark.guest
def test_carrier_loss_hangs_up_and_signals_the_session(dev, tty, spawn):
    fd = tty(dev["tty03"], "-clocal")
    leader = spawn("cat", dev["tty03"].path, start_new_session=True)
    until(lambda: dev["tty03"].status()["session"] == leader.pid)
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    threading.Timer(0.05, setattr, (dev["tty03"], "dcd", False)).start()
    assert poller.poll(10000)[0][1] & select.POLLHUP
    assert (leader.wait(), os.read(fd, 9), error_of(os.write, fd, b"x")) == (
        -signal.SIGHUP,
        b"",
        errno.EIO,
    )


def test_a_leader_that_exits_with_the_last_descriptor_still_signals_its_group(dev, spawn):
    script = 'sleep 30 & exec 3< "$1"'  # the shell's child does not have the port open
    leader = spawn("sh", "-c", script, "-", dev["tty03"], start_new_session=True)
    assert select.select([leader.stdout], [], [], 10)[0] and leader.stdout.read() == b""


@pytest.mark.guest
def test_o_noctty_is_honoured(dev, spawn):
    source = "os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY); print(flush=True); time.sleep(60)"
    spawn(*python(source, dev["tty03"].path), start_new_session=True).stdout.readline()
    assert dev["tty03"].status()["session"] is None
    assert error_of(os.open, dev.path / "tty", os.O_RDWR) == errno.ENXIO


OPENAT2 = """import ctypes, struct
how = struct.pack("3Q", int(sys.argv[2]), 0, 0)
assert ctypes.CDLL(None).syscall(437, -100, sys.argv[1].encode(), how, ctypes.c_long(24)) >= 0
try: print(os.tcgetpgrp(os.open(sys.argv[3], os.O_RDWR)) == os.getpid())
except OSError as error: print(error.errno)"""


@pytest.mark.guest
@pytest.mark.parametrize("flags", [os.O_RDWR, os.O_RDWR | os.O_NOCTTY, os.O_WRONLY])
def test_openat2_gives_a_leader_its_terminal_as_the_kernel_does(dev, flags):
    def leader_says(node, own_terminal):
        return output(*python(OPENAT2, node, str(flags), own_terminal), start_new_session=True)

    master, slave = os.openpty()
    with open(master), open(slave):
        kernels = leader_says(os.ttyname(slave), "/dev/tty")
    assert kernels == ("True\n" if flags == os.O_RDWR else f"{errno.ENXIO}\n")
    assert leader_says(dev["tty03"].path, dev.path / "tty") == kernels


def test_each_writer_gets_the_reason_for_its_own_refusal(dev, tty):
    first, second = (tty(dev.path / "ctl/tty03/dcd") for _ in range(2))
    for fd, text in (first, b"maybe"), (second, b"perhaps"):
        assert error_of(os.write, fd, text) == errno.EINVAL
    fcntl.ioctl(first, abi.WHY_REFUSED, reason := bytearray(abi.LONGEST_REASON))
    assert b"maybe" in reason and b"perhaps" not in reason


@pytest.mark.parametrize("text", [b"2", b"\n", b"\xff", b"1" * 70000, b"\x1b[31m"])
def test_a_bad_control_write_is_einval_with_a_reason_in_the_log(dev, tty, text):
    assert error_of(os.write, tty(dev.path / "ctl/tty03/dcd"), text) == errno.EINVAL
    logged = (dev.path / "ctl/.log").read_text()
    assert logged.startswith("ctl/tty03/dcd: ") and logged[:-1].isprintable() and dev["tty03"].dcd


@pytest.mark.parametrize("text", [b"0\r\n", b"\xef\xbb\xbf0", "0\r\n".encode("utf-16")])
def test_a_control_write_may_come_from_any_editor(dev, text):
    (dev.path / "ctl/tty03/dcd").write_bytes(text)
    assert not dev["tty03"].dcd


def test_a_control_write_waits_for_the_drain_of_the_close_before_it(dev):
    port = dev.add_port("slow", settings=f"{RAW} 300")
    output("sh", "-ec", "echo goodbye > slow; echo unplug > ctl/slow/event", cwd=dev.path)
    assert port.recv() == b"goodbye\n"
