"""Each way to tell or wait for time. test_clock.py runs these under the simulated clock.

The calls are made raw, since Python and libc would retry them or choose others. The results are
those of the manual pages.
"""

import contextlib
import ctypes
import errno
import os
import select
import signal
import socket
import struct
import subprocess
import threading
import time

import pytest

from fusetty.host.clock import real_monotonic
from fusetty.host.syscalls import NUMBERS

libc = ctypes.CDLL(None, use_errno=True)
SETUP = {"timer_create": 222, "timerfd_create": 283, "io_setup": 206, "mq_open": 240}
MINUTES = 600  # seconds; longer than any test may really take


def call(name, *arguments):
    words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
    result = libc.syscall((NUMBERS | SETUP)[name], *words)
    return errno.errorcode[ctypes.get_errno()] if result == -1 else result


def spec(*seconds):
    return (ctypes.c_long * (2 * len(seconds)))(
        *(part for each in seconds for part in divmod(round(each * 1e9), 10**9))
    )


def seconds_in(raw, unit=1e9):
    return pytest.approx(raw[0] + raw[1] / unit, abs=0.1)


def room():
    return ctypes.create_string_buffer(256)


def mask(*signals):
    return struct.pack("Q", sum(1 << each - 1 for each in signals))


@contextlib.contextmanager
def takes(seconds, within=0.1):
    began = time.monotonic()
    yield
    assert time.monotonic() - began == pytest.approx(seconds, abs=within)


@pytest.fixture
def alarms():
    """When each SIGALRM came. Its handler asks for restarts, which a timed wait never gives."""
    came = []
    before = signal.signal(signal.SIGALRM, lambda *_: came.append(time.monotonic()))
    signal.siginterrupt(signal.SIGALRM, False)
    yield came
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


def semaphore_wait():
    semaphores = libc.semget(0, 1, 0o600)
    try:
        return call("semtimedop", semaphores, struct.pack("Hhh", 0, -1, 0), 1, spec(MINUTES))
    finally:
        libc.semctl(semaphores, 0, 0)


def events_wait():
    context = ctypes.c_long()
    call("io_setup", 1, ctypes.byref(context))
    return call("io_getevents", context.value, 1, 1, room(), spec(MINUTES))


def socket_wait():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("qq", MINUTES, 0))
        return call("read", ours.fileno(), room(), 1)


def later(clock):
    return spec(time.clock_gettime(clock) + MINUTES)


def epoll():
    return libc.epoll_create1(os.O_CLOEXEC)


WAITS = {
    "nanosleep": (lambda: call("nanosleep", spec(MINUTES), 0), 0),
    "clock_nanosleep": (lambda: call("clock_nanosleep", 1, 0, spec(MINUTES), 0), 0),
    "until a date": (lambda: call("clock_nanosleep", 0, 1, later(0), 0), 0),
    "select": (lambda: call("select", 0, 0, 0, 0, (ctypes.c_long * 2)(0, MINUTES * 10**6)), 0),
    "pselect6": (lambda: call("pselect6", 0, 0, 0, 0, spec(MINUTES), 0), 0),
    "poll": (lambda: call("poll", 0, 0, MINUTES * 1000), 0),
    "ppoll": (lambda: call("ppoll", 0, 0, spec(MINUTES), mask(signal.SIGUSR1), 8), 0),
    "epoll_wait": (lambda: call("epoll_wait", epoll(), room(), 1, MINUTES * 1000), 0),
    "epoll_pwait": (
        lambda: call("epoll_pwait", epoll(), room(), 1, MINUTES * 1000, mask(signal.SIGUSR1), 8),
        0,
    ),
    "epoll_pwait2": (lambda: call("epoll_pwait2", epoll(), room(), 1, spec(MINUTES), 0, 8), 0),
    "futex": (lambda: call("futex", room(), 0, 0, spec(MINUTES)), "ETIMEDOUT"),
    "futex until": (lambda: call("futex", room(), 9, 0, later(1), 0, -1), "ETIMEDOUT"),
    "futex by date": (lambda: call("futex", room(), 265, 0, later(0), 0, -1), "ETIMEDOUT"),
    "sigtimedwait": (lambda: call("rt_sigtimedwait", mask(), 0, spec(MINUTES), 8), "EAGAIN"),
    "semtimedop": (semaphore_wait, "EAGAIN"),
    "io_getevents": (events_wait, 0),
    "SO_RCVTIMEO": (socket_wait, "EAGAIN"),
}
each_wait = pytest.mark.parametrize(("wait", "expired"), WAITS.values(), ids=list(WAITS))


@each_wait
def test_a_wait_runs_out(wait, expired):
    with takes(MINUTES):
        assert wait() == expired
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])


@each_wait
def test_a_handled_signal_ends_a_wait(alarms, wait, expired):
    signal.alarm(100)
    with takes(100):
        assert wait() == "EINTR"
    assert len(alarms) == 1


@each_wait
def test_an_ignored_signal_leaves_a_wait_its_deadline(wait, expired):
    main = threading.get_ident()
    threading.Timer(100, signal.pthread_kill, (main, signal.SIGURG)).start()
    with takes(MINUTES):
        assert wait() == expired


@pytest.mark.parametrize(
    ("name", "result", "seconds"), [("poll", 0, 600), ("epoll_wait", "EINTR", 150)]
)
def test_a_stop_ends_only_the_waits_that_it_ends_on_linux(name, result, seconds):
    if (child := os.fork()) == 0:
        began = time.monotonic()
        os._exit((WAITS[name][0](), round(time.monotonic() - began)) != (result, seconds))
    time.sleep(100)
    os.kill(child, signal.SIGSTOP)
    time.sleep(50)
    os.kill(child, signal.SIGCONT)
    assert os.waitpid(child, 0)[1] == 0


def test_a_signal_leaves_the_time_that_is_left(alarms):
    left, timeval, timespec = spec(0), (ctypes.c_long * 2)(MINUTES, 0), spec(MINUTES)
    for name, *arguments in (
        ("nanosleep", spec(MINUTES), left),
        ("select", 0, 0, 0, 0, timeval),
        ("ppoll", 0, 0, timespec, 0, 8),
    ):
        signal.alarm(100)
        assert call(name, *arguments) == "EINTR"
    assert seconds_in(left) == 500 and seconds_in(timeval, 1e6) == 500
    assert seconds_in(timespec) == 500


def test_select_leaves_its_sets_and_its_time_as_linux_does():
    reader, writer = os.pipe()
    wanted, timeval = (ctypes.c_ulong * 16)(), (ctypes.c_long * 2)(MINUTES, 0)
    wanted[reader // 64] = 1 << reader % 64
    assert call("select", reader + 1, wanted, 0, 0, timeval) == 0
    assert not any(wanted) and list(timeval) == [0, 0]
    wanted[reader // 64], timeval[0] = 1 << reader % 64, MINUTES
    threading.Timer(100, os.write, (writer, b".")).start()
    assert call("select", reader + 1, wanted, 0, 0, timeval) == 1
    assert any(wanted) and seconds_in(timeval, 1e6) == 500


def test_bad_times_are_refused_and_past_ones_are_over():
    with takes(0):
        assert call("nanosleep", (ctypes.c_long * 2)(0, 10**9), 0) == "EINVAL"
        assert call("nanosleep", 8, 0) == call("clock_gettime", 1, 8) == "EFAULT"
        assert call("clock_gettime", 10, room()) == "EINVAL"
        assert call("futex", room(), 0, 1, spec(MINUTES)) == "EAGAIN"
        assert call("clock_nanosleep", 1, 1, spec(time.monotonic() - 1), 0) == 0


def test_all_clocks_agree_and_none_goes_back():
    def read():
        timeval = spec(0)
        call("gettimeofday", timeval, 0)
        clocks = [time.clock_gettime(clock) for clock in (0, 1, 4, 5, 6, 7, 11)]
        return [*clocks, timeval[0] + timeval[1] / 1e6, os.times().elapsed]

    before, processor = read(), time.process_time()
    time.sleep(MINUTES)
    assert read() == pytest.approx([each + MINUTES for each in before], abs=0.1)
    assert call("time", 0) == pytest.approx(time.time(), abs=1.1)
    assert time.process_time() - processor < 1
    looks = [time.monotonic_ns() for _ in range(200)]
    assert looks == sorted(set(looks))
    assert int(subprocess.check_output(["date", "+%s"])) == pytest.approx(time.time(), abs=1.1)


def test_the_date_cannot_be_set():
    no_date = (ctypes.c_long * 2)(-1, -1)  # Linux would say EINVAL, so a failure here sets nothing
    assert call("clock_settime", 0, no_date) == call("settimeofday", no_date, 0) == "EPERM"


def test_an_interval_timer(alarms):
    began = time.monotonic()
    signal.setitimer(signal.ITIMER_REAL, 100, 60)
    time.sleep(250)
    assert [round(each - began) for each in alarms] == [100, 160, 220]
    assert signal.getitimer(signal.ITIMER_REAL) == pytest.approx((30, 60), abs=0.1)
    assert signal.alarm(0) == 30


def test_an_alarm_outlasts_an_exec_and_not_a_fork():
    with takes(100, within=1):
        sleeper = subprocess.run(["sleep", "999"], preexec_fn=lambda: signal.alarm(100))
    assert sleeper.returncode == -signal.SIGALRM


def test_a_posix_timer_sends_its_signal_and_counts_overruns():
    timer, number, left = ctypes.c_int(), signal.SIGRTMIN + 1, spec(0, 0)
    signal.pthread_sigmask(signal.SIG_BLOCK, [number])
    to_this_thread = struct.pack("Qiii44x", 77, number, 4, threading.get_native_id())
    call("timer_create", 1, to_this_thread, ctypes.byref(timer))
    assert call("timer_settime", timer.value, 0, spec(60, 100), 0) == 0
    time.sleep(250)
    assert call("timer_gettime", timer.value, left) == 0 and seconds_in(left[2:]) == 30
    assert call("rt_sigtimedwait", mask(number), about := room(), spec(0), 8) == number
    assert struct.unpack_from("8xi4xi4xQ", about) == (-2, timer.value, 77)
    assert call("timer_getoverrun", timer.value) == 2
    assert call("timer_delete", timer.value) == 0
    assert signal.sigtimedwait([number], MINUTES) is None
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])


def test_a_timerfd_counts_wherever_its_descriptor_has_gone():
    first, left = call("timerfd_create", 0, 0), spec(0, 0)
    assert call("timerfd_settime", first, 1, spec(60, time.time() + 100), 0) == 0
    fd = os.dup(first)
    os.close(first)
    with takes(100):
        assert struct.unpack("Q", os.read(fd, 8)) == (1,)
    time.sleep(200)
    assert struct.unpack("Q", os.read(fd, 8)) == (3,)
    assert call("timerfd_gettime", fd, left) == 0
    assert seconds_in(left) == 60 and seconds_in(left[2:]) == 40
    with select.epoll() as poll:
        poll.register(fd, select.EPOLLIN)
        os.close(fd)
        assert poll.poll(MINUTES) == []


def test_a_short_socket_timeout_waits_for_a_peer_that_is_really_slow():
    ours, theirs = socket.socketpair()
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("qq", 0, 4000))
    with ours, theirs, subprocess.Popen(["sh", "-c", "true; printf x"], stdout=theirs):
        assert ours.recv(1) == b"x"


def test_computing_passes_time_at_the_rate_of_processor_time():
    end = time.process_time() + 0.3
    with takes(0.3, within=0.06):
        while time.process_time() < end:
            pass


def test_a_spin_on_the_clock_and_an_endless_run_of_processes_end():
    end = time.monotonic() + 0.02
    while time.monotonic() < end:
        pass
    endless = ["timeout", "0.05", "sh", "-c", "while :; do /bin/true; done"]
    assert subprocess.run(endless).returncode == 124


def test_no_timeout_runs_out_while_processes_come_and_go():
    for _ in range(15):
        with takes(0, within=1):
            subprocess.run(
                ["sh", "-c", "/bin/true; /bin/true"], timeout=MINUTES, capture_output=True
            )


def test_no_timeout_runs_out_while_a_kernel_pty_carries_bytes():
    master, slave = os.openpty()
    with subprocess.Popen(["cat"], stdin=slave, stdout=slave) as cat, contextlib.ExitStack() as end:
        end.callback(cat.kill)
        for _ in range(200):
            os.write(master, b"x\n")
            heard = b""
            with takes(0, within=1):
                while heard.count(b"\n") < 2 and select.select([master], [], [], MINUTES)[0]:
                    heard += os.read(master, 99)
    os.close(master), os.close(slave)


def test_no_timeout_runs_out_while_tcp_holds_a_small_write_back():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        ours = socket.create_connection(listener.getsockname(), MINUTES)
        theirs = listener.accept()[0]
        with ours, theirs, theirs.makefile("rb") as requests:
            theirs.settimeout(MINUTES)
            for _ in range(5):
                ours.send(b"a"), ours.send(b"b")
                assert requests.read(2) == b"ab"
                theirs.send(b"."), ours.recv(1)
            began = real_monotonic()
            time.sleep(MINUTES)  # both ends are ours, so the connection holds nothing
            assert real_monotonic() - began < 30
