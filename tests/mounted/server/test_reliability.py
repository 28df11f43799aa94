import contextlib
import ctypes
import errno
import hashlib
import os
import random
import select
import signal
import struct
import sys
import termios
import threading

import pytest

import fusetty
from fusetty.client.servers import server_pid
from fusetty.client.tty_control import TtyControl
from fusetty.host import mounts
from fusetty.model import abi
from fusetty.server.fuse.fionread import EPOCH, REWIND_AT
from fusetty.tty.ioctls.table import TABLE
from tests.host import resident_kib
from tests.mounted.tools import (
    FUSETTY,
    RAW,
    fionread,
    output,
    python,
    read_exactly,
    stty,
    until,
    until_blocked,
)

libc = ctypes.CDLL(None, use_errno=True)

STORM = "signal.signal(signal.SIGALRM, lambda *_: None); signal.setitimer(0, 0.0003, 0.0003)\n"
SENDER = """import random
data = memoryview(random.Random(1).randbytes(int(sys.argv[2])))
fd, sizes = os.open(sys.argv[1], os.O_WRONLY), random.Random(2)
while data:
    data = data[os.write(fd, data[:sizes.choice([1, 100, 5000, 200000])]):]
"""
RECEIVER = """import hashlib, random
fd, left = os.open(sys.argv[1], os.O_RDONLY), int(sys.argv[2])
digest, sizes = hashlib.sha256(), random.Random(3)
while left:
    data = os.read(fd, sizes.choice([1, 100, 5000, 70000]))
    digest.update(data); left -= len(data)
    if sizes.random() < 0.02: time.sleep(float(sys.argv[3]))
print(digest.hexdigest(), flush=True); signal.setitimer(0, 0)
"""


@contextlib.contextmanager
def transfer(spawn, tty, ports, size, storm=False, stall=0):
    for port in ports:
        tty(port, f"{RAW} 3000000 crtscts")
    receiver = spawn(*python(STORM * storm + RECEIVER, ports[1].path, size, stall))
    sender = spawn(*python(STORM * storm + SENDER + "signal.setitimer(0, 0)", ports[0].path, size))
    yield sender
    wanted = hashlib.sha256(random.Random(1).randbytes(size)).hexdigest()
    assert (receiver.stdout.read().decode().strip(), sender.wait()) == (wanted, 0)
    status = ports[1].status()
    assert (status["counters"]["rx"], status["queues"]["input"]) == (size, 0)


@pytest.mark.heavy
@pytest.mark.parametrize(("pacing", "size"), [(True, 600_000), (False, 30_000_000)])
def test_a_signal_storm_loses_and_repeats_nothing(dev, spawn, tty, pacing, size):
    with transfer(spawn, tty, dev.add_cable(pacing=pacing), size, storm=True) as sender:
        assert sender.wait() == 0


def test_a_reader_that_stalls_under_flow_control_loses_nothing(dev, spawn, tty):
    ports = dev.add_cable()
    with transfer(spawn, tty, ports, 300_000, stall=0.1):
        pass
    assert ports[0].status()["counters"]["cts"] > 4


BLOCKED_CALLS = {
    "read": "os.read(fd, 1)",
    "write": "os.write(fd, bytes(99999))",
    "append": "fcntl.fcntl(fd, fcntl.F_SETFL, os.O_APPEND); os.write(fd, bytes(99999))",
    "open": "os.open(path, os.O_RDWR)",
    "drain": "os.write(fd, b'x'); termios.tcdrain(fd)",
    "set after drain": f"os.write(fd, b'x'); fcntl.ioctl(fd, {abi.TCSETSW}, bytes(36))",
    "break": f"fcntl.ioctl(fd, {abi.TCSBRKP}, 600)",
    "line change": f"fcntl.ioctl(fd, {abi.TIOCMIWAIT}, {abi.TIOCM_RNG})",
    "wire read": "os.read(os.open(ctl + '/wire', os.O_RDONLY), 1)",
    "wire write": "os.write(os.open(ctl + '/wire', os.O_WRONLY), bytes(99999))",
    "trace": "os.read(os.open(ctl + '/trace', os.O_RDONLY), 1)",
}


def blocked_clients(dev, spawn):
    clients = []
    for call in BLOCKED_CALLS.values():
        port = dev.add_port(settings="50 crtscts -clocal -echo")
        port.cts = port.dcd = False
        source = "path, ctl = sys.argv[1:]; fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)\n"
        source += f"os.set_blocking(fd, True)\n{call}"
        clients.append(spawn(*python(source, port.path, dev.path / "ctl" / port.name)))
    for client in clients:
        until_blocked(client)
    return clients


@pytest.mark.heavy
def test_clients_killed_in_every_blocked_call_disturb_no_transfer(dev, spawn, tty):
    clients = blocked_clients(dev, spawn)
    ports = dev.add_cable()
    with transfer(spawn, tty, ports, 600_000) as sender:
        until(lambda: ports[1].status()["counters"]["rx"])
        for client in clients:
            client.kill()
            assert client.wait(10) == -signal.SIGKILL
        assert sender.wait() == 0


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_the_servers_end_frees_every_client_and_the_directory(place, spawn, ending):
    dev = fusetty.mount(place)
    clients, leader = (
        blocked_clients(dev, spawn),
        spawn("cat", dev["tty03"], start_new_session=True),
    )
    dev["console"].screen()  # the emulator's process must not keep the mount alive
    until_blocked(leader)
    os.kill(server_pid(place), ending)
    assert all(client.wait(10) in (0, 1) for client in clients)
    assert leader.wait(10) == (1 if ending == signal.SIGKILL else -signal.SIGHUP)
    dev._server.wait()
    assert (place in mounts.our_mounts()) == (ending == signal.SIGKILL)
    with fusetty.mount(place) as again:
        assert again["tty03"].dcd


def test_umount_clears_a_dead_mount(place):
    dev = fusetty.mount(place)
    dev._server.kill()
    dev._server.wait()
    output(*FUSETTY, "umount", place)
    assert os.listdir(place) == []


def test_500_blocked_readers_delay_no_other_port(fast, tty):
    idle, got = tty(fast["tty02"], RAW), []
    readers = [threading.Thread(target=lambda: got.append(os.read(idle, 1))) for _ in range(500)]
    for reader in readers:
        reader.start()
    one, other = tty(fast["tty00"], RAW), tty(fast["tty01"], RAW)
    for _ in range(1000):
        os.write(one, b"x")
        assert os.read(other, 1) == b"x"
    assert (fast["tty00"].dtr, got) == (True, [])
    os.write(idle, bytes(500))
    for reader in readers:
        reader.join()
    assert got == [b"\0"] * 500


@pytest.mark.heavy
def test_floods_do_not_grow_the_server(fast, tty):
    pid = server_pid(fast.path)
    sender, _deaf = tty(fast["tty00"], RAW), tty(fast["tty01"], RAW)
    storm, console = tty(fast["tty02"]), tty(fast["ttyc1"], "-icanon")
    faults = fast.add_port(settings=f"{RAW} parmrk"), fast.path / "ctl"
    tty(faults[0])
    files = {
        name: tty(faults[1] / faults[0].name / name, flags=os.O_WRONLY) for name in ("event", "dcd")
    }
    keyboard, log = tty(fast.path / "ctl/ttyc1/wire"), tty(fast.path / "log")
    tty(faults[1] / faults[0].name / "trace", flags=os.O_RDONLY)
    os.write(storm, b"echoes for ever\n")
    for fd in (sender, keyboard):
        os.set_blocking(fd, False)
    os.write(keyboard, b"\x13")

    def flood():
        for _ in range(12):
            for _ in range(24):
                os.write(files["event"], b"break\n" * 250)
            os.write(log, b"x" * 30000)
            os.stat(fast.path / "ptmx")
            for fd in (sender, keyboard, files["dcd"]):
                with contextlib.suppress(OSError):
                    os.write(fd, b"y" * 60000)
            os.read(console, 4096)
        return resident_kib(pid)

    flood()
    full = flood()
    assert flood() - full < 2048


BUGGY_SERVER = """
import sys
from fusetty.cli.main import main
from fusetty.server.devices.serial_port import SerialPort
from fusetty.tty.discipline.opost import OutputProcessor
from fusetty.tty.discipline.read_buffer import ReadBuffer
from fusetty.tty.terminal import Terminal
Terminal.resize = SerialPort.status = lambda *_: 1 / 0
OutputProcessor.process = ReadBuffer.take_line = lambda *_: 1 / 0
main(["mount", sys.argv[1], "--no-pacing"])
"""


def test_a_bug_costs_its_caller_eio_and_the_mount_lives_on(place, spawn, tty):
    spawn(sys.executable, "-c", BUGGY_SERVER, place, stderr=tty("/dev/null")).stdout.readline()
    port = fusetty.Port(place / "tty02")
    fd = tty(port, "-echo")
    calls = [
        lambda: os.write(fd, b"cooked"),
        lambda: (stty(fd, "-opost"), os.write(fd, b"line\n"), os.read(fd, 9)),
        lambda: TtyControl(fd).put(abi.TIOCSWINSZ, bytes(8)),
        port.status,
    ]
    for call in calls:
        with pytest.raises(OSError) as caught:
            call()
        assert caught.value.errno == errno.EIO
    stty(fd, RAW)
    assert read_exactly(fd, 5) == b"line\n"
    assert (place / "ctl/.log").read_text().count("ZeroDivisionError") == len(calls)


def inode_size(fd):
    """As the kernel has it, without asking the server."""
    found = ctypes.create_string_buffer(256)
    assert libc.statx(fd, b"", 0x5000, 0x200, found) == 0
    return struct.unpack_from("Q", found, 40)[0]


WORN_SERVER = """
import sys
from fusetty.cli.main import main
from fusetty.server.fuse import fionread
fionread.FIRST_SIZE = fionread.REWIND_AT - 200 * fionread.EPOCH
main(["mount", sys.argv[1], "--no-pacing"])
"""


@pytest.mark.parametrize("node", ["serial", "master"])
def test_fionread_is_exact_across_the_end_of_the_epochs(place, spawn, tty, node):
    spawn(sys.executable, "-c", WORN_SERVER, place).stdout.readline()
    with fusetty.Pty(place) as pty:
        writer = tty(pty.path if node == "master" else place / "tty00", RAW)
        reader = pty.master if node == "master" else tty(place / "tty01", RAW)
        sizes, after = [], 0
        while after < 500:
            os.write(writer, b"abc")
            assert fionread(reader) == 3
            os.read(reader, 2)
            assert fionread(reader) == 1
            os.read(reader, 1)
            assert fionread(reader) == 0
            sizes.append(inode_size(reader))
            after += sizes[-1] < sizes[0]
        assert max(sizes) >= REWIND_AT and sizes[-1] < 4000 * EPOCH  # they go in twos


def test_the_page_cache_stays_flat(fast, tty):
    one, other = tty(fast["tty00"], RAW), tty(fast["tty01"], RAW)
    counts, pages = ctypes.create_string_buffer(40), []
    for _ in range(5000):
        os.write(one, b"x")
        os.read(other, 1)
        if libc.syscall(451, other, bytes(16), counts, 0):  # cachestat
            pytest.skip("cachestat needs Linux 6.5")
        pages.append(struct.unpack_from("Q", counts)[0])
    assert 0 < max(pages) <= 64


def test_any_ioctl_through_the_mount_gets_a_clean_answer(fast):
    rng, buffer = random.Random(7), ctypes.create_string_buffer(1 << 14)
    waits = (abi.TIOCMIWAIT, abi.TCSBRK, abi.TCSBRKP, abi.TIOCSCTTY, abi.TIOCVHANGUP)
    known = [command for command in TABLE if command not in waits]
    for path in ("tty03", "ptmx", "console", "log", "ctl/tty03/wire", "ctl/tty03/dcd"):
        fd = os.open(fast.path / path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        for _ in range(600):
            # Only terminal numbers: others belong to the kernel's file layer, and never reach us.
            unknown = rng.getrandbits(16) << 16 | rng.choice([0x54, 0xF7]) << 8 | rng.getrandbits(8)
            command = rng.choice(known) if rng.random() < 0.8 else unknown
            buffer[:80] = rng.randbytes(80)
            argument = rng.choice([ctypes.addressof(buffer)] * 3 + [0, 1, 2**64 - 1])
            # A break, TCOOFF or a STOP may be holding echo, for which a drain would rightly wait.
            libc.ioctl(fd, abi.TCFLSH, termios.TCOFLUSH)
            failed = libc.ioctl(fd, ctypes.c_ulong(command), ctypes.c_ulong(argument))
            assert not failed or ctypes.get_errno() in (
                errno.ENOTTY,
                errno.EINVAL,
                errno.EFAULT,
                errno.EPERM,
                errno.EBUSY,
                errno.EIO,
                errno.ESRCH,
            )
        os.close(fd)
    assert fast["tty03"].status()["present"]


def test_an_echo_storm_leaves_other_ports_usable(fast, tty):
    os.write(tty(fast["tty02"]), b"\x01\n")
    until(lambda: fast["tty02"].status()["counters"]["rx"] > 1000)
    one, other = tty(fast["tty00"], RAW), tty(fast["tty01"], RAW)
    for _ in range(20):
        os.write(one, b"x")
        assert select.select([other], [], [], 10)[0] and os.read(other, 1) == b"x"


@pytest.mark.parametrize("ending", ["hangup", "unplug", "close"])
def test_a_waiting_reader_gets_a_large_write_before_whatever_comes_next(fast, tty, spawn, ending):
    writer = os.open(fast["tty00"], os.O_RDWR | os.O_NOCTTY)
    stty(writer, RAW)
    cat = spawn("cat", stdin=tty(fast["tty01"], f"{RAW} -clocal"))
    until_blocked(cat)
    with open(fast.path / "ctl/tty01/event", "wb", buffering=0) as events:
        os.write(writer, b"x")
        assert cat.stdout.read(1) == b"x"
        until_blocked(cat)
        os.write(writer, bytes(4096))  # as the second of a stream, its reader is woken lazily
        if ending != "close":
            events.write(ending.encode())
        os.close(writer)
    assert cat.stdout.read() == bytes(4096)
