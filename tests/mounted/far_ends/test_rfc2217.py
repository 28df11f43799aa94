"""The RFC 2217 server, with real clients and with one that says just what a test wants."""

import contextlib
import os
import random
import select
import socket
import subprocess

import pytest
import serial

import fusetty
from fusetty.far_ends.rfc2217 import telnet
from fusetty.far_ends.rfc2217.com_port import (
    BAUD,
    CONTROL,
    LINE_MASK,
    LINE_STATE,
    MODEM_MASK,
    MODEM_STATE,
    PARITY,
    PURGE,
    RESUME,
    SIGNATURE,
    SIZE,
    STOP,
    SUSPEND,
)
from tests.mounted.tools import FUSETTY, PATIENCE, RAW, read_exactly, read_through, until

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's threading


class Client:
    def __init__(self, address):
        self.socket, self._telnet = socket.create_connection(address, PATIENCE), telnet.Telnet()
        self.heard = []  # data, and the server's commands without their 100
        self.socket.sendall(bytes((telnet.IAC, telnet.WILL, telnet.COM_PORT)))
        self.greeting = self.hear(MODEM_STATE)

    def say(self, code, number=None):
        value = b"" if number is None else number.to_bytes(4 if code == BAUD else 1)
        self.socket.sendall(telnet.com_port(code, value))

    def hear(self, code):
        """The value of the next such command. What came before it stays in `heard`."""
        while not (
            found := [item for item in self.heard if item[0] == code and type(item) is tuple]
        ):
            data = self.socket.recv(65536)
            assert data, f"the server has left after {self.heard}"
            for item in self._telnet.feed(data):
                is_data = isinstance(item, bytes)
                self.heard.append(
                    item if is_data else (item.code - 100, int.from_bytes(item.value))
                )
        self.heard.remove(found[0])
        return found[0][1]

    def ask(self, code, number=None):
        self.say(code, number)
        return self.hear(code)

    def news(self):
        """All that the server has had to tell by now."""
        self.ask(MODEM_MASK)
        heard, self.heard = self.heard, []
        return heard


@pytest.fixture
def server(serial_port):
    with fusetty.Rfc2217Server(serial_port) as server:
        yield server


@pytest.fixture
def client(server):
    client = Client(server.address)
    with client.socket:
        yield client


def format_of(port):
    return port.status()["settings"]["format"]


def test_pyserial_reaches_the_port(serial_pair):
    near, far = serial_pair
    with (
        fusetty.Rfc2217Server(far) as server,
        serial.Serial(near.path, 57600, parity="O", timeout=5) as local,
        serial.serial_for_url(server.url, 57600, parity="O", timeout=5) as remote,
    ):
        assert (server.address[0], far.status()["settings"]["format"]) == (
            "127.0.0.1",
            "57600 8O1",
        )
        remote.write(bytes(range(256)))
        assert local.read(256) == bytes(range(256))
        local.write(b"\xff\xff\r\0")
        assert remote.read(4) == b"\xff\xff\r\0"
        remote.dtr, local.rts = False, False
        assert (local.cd, local.cts) == (False, True)
        until(lambda: not remote.cts and remote.dsr)
        remote.send_break(0.05)
        assert local.read(1) == b"\0"


def test_the_command_listens_on_loopback(dev, spawn):
    server = spawn(*FUSETTY, "rfc2217", dev["tty02"], "--listen", "0")
    url = server.stdout.readline().split()[-1].decode()
    assert url.startswith("rfc2217://127.0.0.1:")
    with serial.serial_for_url(url, timeout=5) as port:
        port.write(b"loop")
        assert port.read(4) == b"loop"


def test_one_client_at_a_time(serial_port):
    with fusetty.Rfc2217Server(serial_port) as server:
        with socket.create_connection(server.address, 5) as first:
            assert first.recv(99)
            with socket.create_connection(server.address, 5) as second:
                assert second.recv(99) == b""
            first.sendall(b"parting words")
        assert serial_port.recv(13) == b"parting words"
        with socket.create_connection(server.address, 5) as third:
            assert third.recv(99)


def test_an_endless_command_gets_the_client_disconnected(serial_port):
    with (
        fusetty.Rfc2217Server(serial_port) as server,
        socket.create_connection(server.address, 5) as client,
    ):
        client.sendall(b"\xff\xfa" + bytes(2000))
        assert len(client.makefile("rb").read()) < 100  # at most the greeting, and then the end


def test_a_client_that_never_reads_is_held_back(fast):
    with (
        fusetty.Rfc2217Server(fast["tty02"]) as server,
        socket.create_connection(server.address, 1) as client,
    ):
        with pytest.raises(TimeoutError):
            for _ in range(2000):
                client.sendall(bytes(65536))
        assert len(server._session.telnet.outgoing) < 100_000


@pytest.mark.fusetty(pacing=False)
@pytest.mark.parametrize("seed", range(5))
def test_any_commands(serial_port, seed):
    rng = random.Random(seed)

    def command():
        value = rng.choice([bytes([rng.randrange(20)]), rng.randbytes(rng.randrange(6))])
        return telnet.com_port(rng.randrange(14), value) + rng.randbytes(rng.randrange(2))

    noise = b"".join(command() for _ in range(400))
    with (
        fusetty.Rfc2217Server(serial_port) as server,
        socket.create_connection(server.address, 1) as client,
    ):
        client.sendall(noise)
        client.shutdown(socket.SHUT_WR)
        with contextlib.suppress(TimeoutError):  # the noise may have left a break on
            while client.recv(65536):
                pass
        assert not server._join(0)


def test_gensio_reaches_the_port(server, serial_port, spawn):
    address = "telnet(rfc2217),tcp,{},{}".format(*server.address)
    gensiot = spawn("gensiot", "-e", "28", "-i", "stdio(self)", address, stdin=subprocess.PIPE)
    keys, screen = gensiot.stdin.fileno(), gensiot.stdout.fileno()
    os.write(keys, b"ping")
    assert serial_port.recv(4, timeout=PATIENCE) == b"ping"
    serial_port.send(b"pong")
    read_through(screen, b"pong")
    os.write(keys, b"\x1cs19200\r")  # its escapes: set the speed, and describe the port
    until(lambda: format_of(serial_port) == "19200 8N1")
    os.write(keys, b"\x1cd")
    assert b"Signature: fusetty" in read_through(screen, b"19200N81")


@pytest.mark.parametrize("size", [120, 100_000])
def test_pyserial_is_answered_while_its_data_waits(server, serial_port, size):
    with serial.serial_for_url(server.url, 300) as port:
        port.write(bytes(size))
        port.timeout, port.dtr = 1, False
        port.baudrate = 1200
        assert not serial_port.dtr
        port.reset_output_buffer()
        port.write(b"!")
        assert len(serial_port.recv_until(b"!", timeout=PATIENCE)) < size
        assert format_of(serial_port) == "1200 8N1"


def test_changes_of_format_and_breaks_keep_their_place_in_the_data(client, serial_port):
    serial_port.cts = False
    assert client.ask(CONTROL, 3) == 3
    with serial_port.trace() as trace:
        client.socket.sendall(b"a")
        assert (client.ask(BAUD, 2400), client.ask(BAUD, 0)) == (2400, 2400)
        client.socket.sendall(b"b")
        assert [client.ask(CONTROL, number) for number in (5, 4, 6)] == [5, 5, 6]
        client.socket.sendall(b"c" + bytes((telnet.IAC, telnet.BREAK)) + b"d")
        serial_port.cts = None
        assert serial_port.recv_until(b"d", timeout=PATIENCE).replace(b"\0", b"") == b"abcd"
        events = [each for each in trace.read() if each["event"] in ("tx", "break")]
    order = [each.get("format", each.get("value")) for each in events]
    assert order == ["9600 8N1", "2400 8N1", 1, 0, "2400 8N1", 1, 0, "2400 8N1"]


@pytest.mark.parametrize("adapter", ["16550", "ftdi", "cp210x"])
def test_it_answers_while_flow_control_holds_data_in_the_chip(dev, adapter):
    port = dev.add_port(adapter=adapter)
    port.cts = False
    with fusetty.Rfc2217Server(port) as server, (client := Client(server.address)).socket:
        client.ask(CONTROL, 3)
        client.socket.sendall(b"abc")
        assert (client.ask(BAUD, 2400), client.ask(CONTROL, 0)) == (2400, 3)
        port.cts = None
        assert port.recv(3, timeout=PATIENCE) == b"abc"
        until(lambda: format_of(port) == "2400 8N1")


def test_five_data_bits_can_have_one_and_a_half_stop_bits(client):
    for code, number, answer in [(SIZE, 5, 5), (STOP, 3, 3), (STOP, 0, 3), (STOP, 2, 2)]:
        assert client.ask(code, number) == answer
    assert (client.ask(STOP, 3), client.ask(SIZE, 8), client.ask(STOP, 0)) == (3, 8, 2)


def test_pyserial_asks_for_one_and_a_half_stop_bits(serial_port, server):
    with serial.serial_for_url(server.url, bytesize=5, stopbits=1.5):
        assert serial_port.status()["settings"]["format"] == "9600 5N2"


def test_each_command_is_answered_with_the_value_in_force(client):
    assert client.ask(SIGNATURE) == int.from_bytes(b"fusetty")
    for code, number, answer in [
        *[(BAUD, 0, 9600), (BAUD, 255, 255), (BAUD, 2**32 - 1, 255), (BAUD, None, 255)],
        *[(SIZE, 7, 7), (SIZE, 9, 7), (PARITY, 4, 4), (PARITY, 0, 4), (STOP, 2, 2), (STOP, 3, 2)],
        *[(CONTROL, 0, 1), (CONTROL, 16, 14), (CONTROL, 0, 1), (CONTROL, 15, 15), (CONTROL, 0, 1)],
        *[(CONTROL, 2, 2), (CONTROL, 17, 2), (CONTROL, 18, 15), (CONTROL, 19, 2)],
        *[(CONTROL, 3, 3), (CONTROL, 14, 16), (CONTROL, 13, 16)],
        *[(CONTROL, 7, 8), (CONTROL, 9, 9), (CONTROL, 12, 12), (CONTROL, 10, 12)],
        *[(LINE_MASK, None, 0), (MODEM_MASK, None, 255), (MODEM_MASK, 255, 255)],
        *[(PURGE, 3, 3), (PURGE, 9, 0), (MODEM_STATE, None, 0xB0)],
    ]:
        assert (code, number, client.ask(code, number)) == (code, number, answer)


@pytest.mark.parametrize(
    ("mask", "pulse"),
    [(0xFF, [0x38, 0xB8]), (0x08, [0x08, 0x08]), (0x80, [0x80]), (0x77, []), (0, [])],
)
def test_every_short_pulse_is_reported_unless_it_is_masked(client, serial_port, mask, pulse):
    assert (client.greeting, client.ask(MODEM_MASK, mask)) == (0xB0, mask)
    for _ in range(10):
        serial_port.dcd = False
        serial_port.dcd = True
    assert client.news() == [(MODEM_STATE, value) for value in pulse * 10]


def test_so_is_every_ring_and_every_error(client, serial_port):
    client.ask(LINE_MASK, 0x1A)
    for _ in range(3):
        serial_port.ri = True
        serial_port.ri = False
        serial_port.parity_error(1)
        serial_port.send_break()
    news = [item for item in client.news() if type(item) is tuple]
    assert [value for code, value in news if code == MODEM_STATE] == [0xF0, 0xB4] * 3
    assert [value for code, value in news if code == LINE_STATE] == [0x10] * 3


@pytest.mark.parametrize("adapter", ["16550", "ftdi", "cdc-acm"])
def test_rings_are_reported_once_however_the_driver_counts_them(dev, adapter):
    port = dev.add_port(adapter=adapter)
    with fusetty.Rfc2217Server(port) as server, (client := Client(server.address)).socket:
        for level in (True, False, True, False, True):
            port.ri = level
        assert [client.hear(MODEM_STATE) & 0x44 for _ in range(5)] == [0x40, 4, 0x40, 4, 0x40]
        assert client.news() == []


def test_the_line_state_shows_an_empty_transmitter_and_ready_data(client, serial_port):
    client.ask(LINE_MASK, 0x40)
    client.socket.sendall(b"out")
    assert (client.hear(LINE_STATE), serial_port.status()["counters"]["tx"]) == (0x40, 3)
    client.ask(LINE_MASK, 0x01)
    serial_port.send(b"i")
    assert client.hear(LINE_STATE) == 0x01


def test_suspend_holds_data_and_commands_and_a_purge_reaches_that_data(client, serial_port):
    client.say(SUSPEND)
    client.say(CONTROL, 9)
    until(lambda: not serial_port.dtr)
    serial_port.send(b"lost")
    client.say(PURGE, 1)
    client.say(CONTROL, 8)
    until(lambda: serial_port.dtr)
    serial_port.send(b"k")
    assert not select.select([client.socket], [], [], 0)[0]
    client.say(RESUME)
    assert (client.hear(CONTROL), client.hear(CONTROL), client.hear(PURGE)) == (9, 8, 1)
    assert client.news() == [b"k"]


def test_the_server_suspends_a_client_that_is_far_ahead(client, serial_port):
    client.socket.sendall(bytes(600_000))
    client.hear(SUSPEND)
    client.say(PURGE, 2)
    client.hear(RESUME)


def test_a_synch_drops_the_data_before_its_mark(client, serial_port):
    client.socket.send(b"lost" + bytes((telnet.IAC, telnet.DATA_MARK)), socket.MSG_OOB)
    client.socket.sendall(b"kept")
    assert serial_port.recv(4) == b"kept"


def test_a_client_that_leaves_is_heard_out_and_the_port_is_reset(client, serial_port, tty):
    tty(serial_port)  # so that the server's close is not the last
    for code, number in ((BAUD, 2400), (SIZE, 7), (CONTROL, 2), (CONTROL, 5)):
        client.ask(code, number)
    client.socket.sendall(b"parting words")
    client.socket.close()
    until(lambda: format_of(serial_port) == "9600 8N1")
    assert serial_port.recv(timeout=0).lstrip(b"\0") == b"parting words"
    assert not serial_port.dtr and "ixon" not in serial_port.status()["settings"]["flags"]


def test_the_block_waits_for_what_a_client_has_sent(serial_pair, tty):
    near, far = serial_pair
    fd = tty(near, f"{RAW} 19200 8E1")
    with (
        fusetty.Rfc2217Server(far, format="19200,8,E,1") as server,
        socket.create_connection(server.address) as client,
    ):
        client.sendall(b"x" * 500)
    assert read_exactly(fd, 500) == b"x" * 500
