"""Our adapters beside Linux's 8250, ftdi_sio and cdc_acm."""

import contextlib
import fcntl
import os
import select
import threading
import types
from pathlib import Path

import pytest

from fusetty.model import abi
from fusetty.model.settings import Settings
from fusetty.model.stty.parse import parse
from tests.guest.sequences import GIVES, attempt, play, sequence
from tests.rig import RAW, Rig

REAL = {"16550": ("ttyS1", "ttyS2"), "ftdi": ("ttyUSB0", "ttyS3"), "cdc-acm": ("ttyACM0", "ttyGS0")}
SEEDS = int(os.environ.get("FUSETTY_TEST_EXAMPLES", 60))


class RealFile:
    """Has the methods of rig.File."""

    def __init__(self, name):
        self.fd = os.open(f"/dev/{name}", os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)

    def ioctl(self, command, argument=0):
        if command in GIVES:
            return fcntl.ioctl(self.fd, command, bytes(GIVES[command]))
        fcntl.ioctl(self.fd, command, argument)
        return b""

    def begin_ioctl(self, command, argument):
        call = types.SimpleNamespace(error=None)

        def wait():
            try:
                fcntl.ioctl(self.fd, command, argument)
            except OSError as error:
                call.error = error.errno

        threading.Thread(target=wait, daemon=True).start()
        return call

    def stty(self, words):
        settings = Settings().with_termios(self.ioctl(abi.TCGETS2))
        self.ioctl(abi.TCSETS2, parse(words.split(), settings).settings.termios2())
        return self

    def read(self):
        return os.read(self.fd, 65536)

    def write(self, data):
        return os.write(self.fd, data)

    def poll(self):
        poll = select.poll()
        poll.register(self.fd, select.POLLIN | select.POLLOUT)
        return sum(events for _, events in poll.poll(0))

    def close(self):
        os.close(self.fd)


class Real:
    def __init__(self, adapter):
        self.name, self.far_name = REAL[adapter]

    def open(self):
        return RealFile(self.name)

    def open_far(self):
        return RealFile(self.far_name).stty(f"{RAW} 9600 cs8 -parenb -crtscts cread")

    def wait(self):
        select.select([], [], [], 0.3)  # for what must not come as well

    def stalled(self):
        return contextlib.nullcontext()  # The gadget stalls for as long as nobody reads it.

    @contextlib.contextmanager
    def unplugged(self):
        device = Path(f"/sys/class/tty/{self.name}/device").resolve()
        switch = next(up for up in device.parents if (up / "idVendor").exists()) / "authorized"
        switch.write_text("0")
        try:
            yield
        finally:
            switch.write_text("1")
            while not Path(f"/sys/class/tty/{self.name}").exists():
                switch.write_text("0")  # the kernel frees the old number a moment after the close
                self.wait()
                switch.write_text("1")
            while not os.access(f"/dev/{self.name}", os.W_OK):
                self.wait()


class Ours:
    def __init__(self, adapter, keys=""):
        self.rig = Rig(f'[ports.port]\nadapter = "{adapter}"\n{keys}')

    def open(self):
        return self.rig.open("port")

    def open_far(self):
        return self.rig.open("ctl/port/wire")

    def wait(self):
        self.rig.advance(0.3)

    @contextlib.contextmanager
    def stalled(self):
        self.rig.set("port/event", "stall")
        yield
        self.rig.set("port/event", "resume")

    @contextlib.contextmanager
    def unplugged(self):
        self.rig.set("port/event", "unplug")
        yield


@pytest.fixture(params=REAL)
def sides(request):
    yield Real(request.param), Ours(request.param)
    play(Real(request.param).open, sequence(0, length=0))  # for the tests that follow


def test_seeded_opens_settings_and_ioctls_give_the_same_results(sides):
    if os.geteuid() == 0:
        pytest.skip("the rig's caller is not root")
    for seed in range(SEEDS):
        steps = sequence(seed)
        real, ours = (play(side.open, steps) for side in sides)
        for index, (wanted, got) in enumerate(zip(real, ours, strict=True)):
            history = "\n".join(f"{steps[5 + n]} -> {real[n][:5]}" for n in range(index + 1)[-6:])
            assert got == wanted, f"seed {seed}:\n{history}\nours: {got[:5]}"


def stopped_by_tcflow(port, far, wait):
    port.ioctl(abi.TCXONC, abi.TCOOFF)
    port.write(b"early")
    wait()
    early = attempt(far.read)
    port.ioctl(abi.TCFLSH, abi.TCOFLUSH)
    port.ioctl(abi.TCXONC, abi.TCOON)
    port.write(b"late")
    wait()
    return early, attempt(far.read)


def receiver_off(port, far, wait):
    port.stty("-cread")
    far.write(b"x")
    wait()
    return attempt(port.read)


def looped(port, far, wait):
    port.ioctl(abi.TIOCMBIS, abi.TIOCM_LOOP.to_bytes(4, "little"))
    port.write(b"x")
    wait()
    return attempt(port.read), attempt(far.read)


@pytest.mark.parametrize("scene", [stopped_by_tcflow, receiver_off, looped])
def test_the_same_bytes_arrive(sides, scene):
    def watch(side):
        with contextlib.closing(side.open_far()) as far, contextlib.closing(side.open()) as port:
            port.stty(RAW)
            side.wait()
            attempt(far.read), attempt(port.read)
            return scene(port, far, side.wait)

    real, ours = map(watch, sides)
    assert ours == real


@pytest.mark.parametrize("sides", ["ftdi", "cdc-acm"], indirect=True)
def test_a_descriptor_sees_the_same_after_an_unplug(sides):
    def watch(side):
        port = side.open()
        with side.unplugged(), contextlib.closing(port):
            answers = [attempt(port.ioctl, command) for command in GIVES]
            return port.poll() & 0x1D, attempt(port.read), attempt(port.write, b"x"), answers

    real, ours = map(watch, sides)
    assert ours == real


@pytest.mark.parametrize("sides", ["ftdi", "cdc-acm"], indirect=True)
def test_an_unplug_ends_a_wait_for_the_lines_with_the_same_error(sides):
    def watch(side):
        port = side.open()
        call = port.begin_ioctl(abi.TIOCMIWAIT, abi.TIOCM_RNG)
        for _ in range(3):
            side.wait()
        with side.unplugged(), contextlib.closing(port):
            while call.error is None:
                side.wait()
        return call.error

    real, ours = map(watch, sides)
    assert ours == real
