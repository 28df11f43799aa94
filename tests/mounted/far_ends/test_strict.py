"""What a strict far end objects to."""

import os

import pytest
import serial

import fusetty
from fusetty import Responder
from fusetty.far_ends import strictness
from tests.mounted.tools import PATIENCE, RAW, read_exactly, until


@pytest.fixture
def complaint(serial_port, tty):
    """What the block raises, when the program sends these bytes."""

    def run(far_end, sent, words=""):
        fd = tty(serial_port, f"{RAW} {words}")
        try:
            with far_end:
                os.write(fd, sent)
        except fusetty.Error as error:
            return str(error).split(": ", 1)[1]
        return None

    return run


@pytest.mark.parametrize(
    ("options", "sent", "said"),
    [
        ({"terminator": b"\r"}, b"A\rA\rB\r", None),
        ({"terminator": b"\r"}, b"A\rA\rB\rC\r", 'no reply matched "C"'),
        ({"terminator": b"\r", "default": b"?"}, b"A\rA\rB\rC\r", 'no reply matched "C"'),
        ({"terminator": b"\r"}, b"A\rA\rB\rB", 'no reply matched "B"'),
        ({"terminator": b"\r"}, b"A\rA\r", "the reply to b'B' was never asked for"),
        ({}, b"A\r\nB\r\n", "the reply to b'A' has 2 turns, of which 1 were asked for"),
        ({}, b"A\r\nA\r\nB\r\n", None),
        ({}, b"AxABy", 'no reply matched "x"; no reply matched "y"'),
    ],
)
def test_requests_and_replies(serial_port, complaint, options, sent, said):
    device = Responder(serial_port, {b"A": [b"1", b"2"], b"B": None}, strict=True, **options)
    assert complaint(device, sent) == said


def test_one_with_no_replies_expects_silence_unless_it_has_its_own_on_data(serial_port, complaint):
    class Listener(Responder):
        def on_data(self, data):
            super().on_data(data)

    assert complaint(Responder(serial_port, strict=True), b"x") == 'no reply matched "x"'
    assert complaint(Listener(serial_port, strict=True), b"x") is None


@pytest.mark.parametrize(
    "make",
    [Responder, fusetty.Modem, lambda port, **more: fusetty.Attach(port, command=["cat"], **more)],
)
def test_formats_that_disagree(serial_port, complaint, make):
    said = complaint(make(serial_port, format="19200 8E1", strict=True), b"?", "19200 8O1")
    assert said == "formats disagree: this port is at 19200 8O1, but the far end is at 19200 8E1"


def test_they_disagree_across_a_cable_and_when_only_the_device_talks(serial_pair, tty):
    fd = tty(serial_pair[0], f"{RAW} 9600")
    with pytest.raises(fusetty.Error, match="formats disagree"):  # noqa: SIM117
        with Responder(serial_pair[1], format="4800", strict=True) as device:
            device.send(b"UU")
            read_exactly(fd, 1)


@pytest.mark.fusetty(settings="9600 raw -echo")
def test_the_format_before_the_programs_set_up_does_not_count(serial_port, tty, monkeypatch):
    monkeypatch.setattr("fusetty.far_ends.program._UNTIL_FLUSH", PATIENCE)
    with Responder(serial_port, format="4800", strict=True) as device:
        tty(serial_port)
        device.send(b"U")
        until(
            lambda: (
                serial_port.status()["counters"]["rx"]
                and not serial_port.status()["queues"].get("incoming")
            )
        )
        with serial.Serial(serial_port.path, 4800, timeout=PATIENCE) as line:
            device.send(b"!")
            assert line.read_until(b"!").endswith(b"!")


def test_an_unmatched_request_is_not_hidden_by_the_timeout_it_causes(serial_port, tty):
    with pytest.raises(fusetty.Error, match=r'matched "C"$') as raised:  # noqa: SIM117
        with Responder(serial_port, {b"A": b"1"}, terminator=b"\r", strict=True):
            os.write(tty(serial_port, RAW), b"C\r")
            raise TimeoutError
    assert isinstance(raised.value.__context__, TimeoutError)


def test_a_failure_is_not_hidden_by_the_replies_it_leaves_unused(serial_port):
    with pytest.raises(TimeoutError), Responder(serial_port, {b"A": b"1"}, strict=True):
        raise TimeoutError


def test_a_replay_checks(serial_port, complaint, tmp_path):
    (tmp_path / "script").write_text("w 0 AT\nr 1 OK\n")
    said = complaint(fusetty.Replay(serial_port, tmp_path / "script", strict=True), b"AX")
    assert 'the recording has "AT" but the program sent "AX"' in said


def test_it_can_be_suspended(serial_port, complaint):
    with strictness.suspended():
        assert complaint(Responder(serial_port, {b"A": b"1"}, strict=True), b"C") is None


@pytest.mark.parametrize("option", ["--fusetty-strict", "-ofusetty_strict=true"])
def test_pytest_sets_it_for_all(pytester, option):
    pytester.makepyfile("""
        import fusetty, pytest

        @pytest.mark.parametrize("options", [{}, {"strict": False}])
        def test(serial_port, options):
            with fusetty.Responder(serial_port, {b"A": b"1"}, **options):
                pass
    """)
    result = pytester.runpytest_subprocess(option, timeout=4 * PATIENCE)
    result.assert_outcomes(failed=1, passed=1)
    result.stdout.fnmatch_lines(["*is strict: the reply to b'A' was never asked for"])
