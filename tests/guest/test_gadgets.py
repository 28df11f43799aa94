"""Our adapters beside the USB drivers whose chips QEMU lacks, each bound to a gadget."""

import contextlib
import os
import select
import threading
import time
from dataclasses import replace

import pytest

from fusetty.host.kernel import kernel_version
from fusetty.model import abi
from fusetty.model.adapters import ADAPTERS
from tests.guest.firmware import FIRMWARE
from tests.guest.gadget import Gadget
from tests.guest.sequences import attempt, play, sequence
from tests.guest.test_drivers import SEEDS, Ours, Real
from tests.rig import RAW

pytestmark = pytest.mark.skipif(kernel_version() < (7, 0), reason="the newest drivers are followed")

SERIAL_STATE = bytes((0xA1, 0x20, 0, 0, 0, 0, 2, 0))  # the start of a CDC notification
BREAK, PARITY_ERROR = 0x04, 0x20  # in its state, whose lowest bit is DCD


class RealOnGadget(Real):
    def __init__(self, gadget, header):
        self.name, self.gadget, self._header = gadget.name, gadget, header

    def send(self, data):
        os.write(self.gadget.to_host, self._header + data)

    def notify(self, state):
        os.write(self.gadget.status, SERIAL_STATE + bytes((state, 0)))
        self.wait()


class OursAfterAClose(Ours):
    def open(self):
        self.rig.advance(2)  # a real close has waited by itself
        return super().open()


@pytest.fixture(scope="module", params=FIRMWARE)
def adapter(request):
    with pytest.MonkeyPatch.context() as patch:
        hx = ADAPTERS["pl2303"]  # see firmware.py
        older = replace(hx, speeds=replace(hx.speeds, highest=1_228_800))
        patch.setitem(ADAPTERS, "pl2303", older)
        yield request.param


@pytest.fixture(scope="module")
def real(adapter):
    """Tests share it where they can, since the guest takes long to plug it in."""
    with Gadget(FIRMWARE[adapter]) as gadget:
        yield RealOnGadget(gadget, FIRMWARE[adapter].header)


def only(*names):
    return pytest.mark.parametrize("adapter", names, indirect=True)


@pytest.fixture
def ours(adapter):
    return OursAfterAClose(adapter)


def with_one_speed(step):
    return ("speed", step[1] & ~abi.CIBAUD, *step[2:]) if step[0] == "speed" else step


def test_seeded_opens_settings_and_ioctls_give_the_same_results(adapter, real, ours):
    if os.geteuid() == 0:
        pytest.skip("the rig's caller is not root")
    for seed in range(SEEDS // 6):
        steps = sequence(seed)
        if adapter in ("cp210x", "cp2104"):  # a known difference: see docs/adapters.md
            steps = list(map(with_one_speed, steps))
        wanted, got = play(real.open, steps), play(ours.open, steps)
        for index, (theirs, mine) in enumerate(zip(wanted, got, strict=True)):
            history = "\n".join(f"{steps[5 + n]} -> {wanted[n][:5]}" for n in range(index + 1)[-6:])
            assert mine == theirs, f"seed {seed}:\n{history}\nours: {mine[:5]}"


def test_the_same_drivers_send_a_break(real, ours):
    def watch(side):
        with contextlib.closing(side.open()) as port:
            return [attempt(port.ioctl, command) for command in (abi.TIOCSBRK, abi.TIOCCBRK)]

    assert watch(ours) == watch(real)


def test_the_same_drivers_stop_taking_input_that_nobody_reads(adapter, real):
    taken, plenty = [], 10_000

    def feed():
        while sum(taken) < plenty:
            real.send(bytes(250))
            taken.append(250)

    with contextlib.closing(real.open().stty(f"{RAW} 115200")) as port:
        feeder = threading.Thread(target=feed, daemon=True)
        feeder.start()
        feeder.join(0.5)
        unread = sum(taken)
        while feeder.is_alive():
            attempt(port.read)
            feeder.join(0.01)
    assert unread == pytest.approx(ADAPTERS[adapter].chip.rx_limit or plenty, abs=512)


@only("ft2232h", "ft4232h", "cp210x", "cp2104", "pl2303")  # the rest goes by packets
def test_the_driver_holds_as_much_output(adapter, real):
    port, written = real.open().stty(f"{RAW} 115200"), 0
    for _ in range(3):
        with contextlib.suppress(BlockingIOError):
            while True:
                written += port.write(bytes(1000))
        real.wait()
    drained = 0
    while drained < written:  # or the close would wait for it
        drained += len(os.read(real.gadget.from_host, 512))
    port.close()
    assert written == ADAPTERS[adapter].chip.tx_queue


@pytest.mark.parametrize("speed", [1200, 4800, 115200])
@only("pl2303")
def test_a_close_takes_as_long(real, ours, speed):
    def time_a_close():
        port = real.open().stty(str(speed))
        start = time.monotonic()
        port.close()
        return time.monotonic() - start

    seconds = min(time_a_close(), time_a_close())  # an idle guest's clock counts the host's stalls
    ours.open().stty(str(speed)).close()
    start, reopening = ours.rig.clock.now, ours.rig.begin_open("port")
    ours.rig.advance(3)
    assert seconds == pytest.approx(reopening.ended_at - start, rel=0.1, abs=0.03)


@pytest.mark.parametrize("words", ["clocal", "-clocal"])
@only("pl2303", "option")
def test_losing_carrier_has_the_same_effect(real, ours, words):
    def watch(side, set_carrier):
        with contextlib.closing(side.open().stty(f"9600 {words}")) as port:
            port.ioctl(abi.TIOCMSET, bytes(4))
            set_carrier(1)
            lines = int.from_bytes(port.ioctl(abi.TIOCMGET), "little")
            set_carrier(0)
            return lines, bool(port.poll() & select.POLLHUP)

    for name in ("dsr", "cts"):  # as in the gadget's reports
        ours.rig.set(f"port/{name}", "0")
    assert watch(ours, lambda on: ours.rig.set("port/dcd", str(on))) == watch(real, real.notify)


@pytest.mark.parametrize(
    ("state", "event"), [(PARITY_ERROR, f"parity {ord('b')}"), (BREAK, "break")]
)
@pytest.mark.parametrize("modes", ["parmrk", "", "isig", "ignpar ignbrk", "ignpar ignbrk isig"])
@only("pl2303")
def test_an_error_is_marked_on_its_whole_packet(real, ours, state, event, modes):
    words = f"{RAW} 9600 clocal parenb inpck {modes}"
    with contextlib.closing(real.open().stty(words)) as port:
        real.notify(state)
        real.send(b"a\0" if state == BREAK else b"ab")
        real.wait()
        wanted = attempt(port.read)
    port = ours.open().stty(words)
    ours.open_far().begin_write(b"a")
    ours.rig.advance(0.0012)  # it has arrived, and waits in the chip
    ours.rig.set("port/event", event)
    ours.wait()
    assert attempt(port.read) == wanted
