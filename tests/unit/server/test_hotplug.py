import json

import pytest

from fusetty.server.devices.plugging import hotplug
from tests.rig import Rig


@pytest.fixture
def rig():
    return Rig('[ports.board]\nadapter = "ftdi"\n[ports.plain]\n')


def changes(data):
    return [json.loads(line) for line in data.splitlines() if line]


def devices(*states):
    return [port["device"] for state in states for port in state["ports"]]


def launcher(rig):
    """One that has caught up, with the read in which it waits for more."""
    stream = rig.open("ctl/.hotplug")
    stream.read()
    return stream, stream.begin_read()


def write(rig, path, text):
    """A list that is no longer empty once the write has returned."""
    returned = []
    rig.set(path, text)
    rig.node(f"ctl/{path}").after_write(lambda: returned.append(rig.clock.now))
    return returned


def test_a_reader_is_first_told_what_is_there(rig):
    data = rig.open("ctl/.hotplug").read()
    assert data.endswith(b"\n\n")
    board, plain = changes(data)
    assert (board["usb"]["identity"]["vid"], plain["usb"]) == (0x403, None)
    assert devices(board, plain) == ["ttyUSB0", None]
    assert rig.node(f"ctl/.plugged/{board['ports'][0]['inode']}/node") is rig.node("board")


def test_with_no_launcher_a_write_returns_at_once(rig):
    assert write(rig, "board/event", "unplug")


@pytest.mark.parametrize(
    ("path", "text", "events"),
    [
        ("board/event", "unplug\nplug", ["unplug", "plug"]),
        (".add", "[ports.new]", ["plug"]),
        (".remove", "plain", ["unplug", "remove"]),
    ],
)
def test_a_write_returns_when_every_launcher_has_come_back_for_more(rig, path, text, events):
    launchers = [launcher(rig), launcher(rig)]
    returned = write(rig, path, text)
    for stream, read in launchers:
        told = read.result() + stream.drain()
        assert [change["event"] for change in changes(told)] == events
        assert not returned
        stream.begin_read()
    assert returned


def test_a_write_that_changes_nothing_waits_for_nobody(rig):
    launcher(rig)
    assert write(rig, "board/event", "break")


def test_a_launcher_that_ends_is_not_waited_for(rig):
    stream, _ = launcher(rig)
    returned = write(rig, "board/event", "unplug")
    stream.close()
    assert returned


def test_a_stuck_launcher_holds_up_one_write_and_counts_again_once_it_has_caught_up(rig, caplog):
    stream, _ = launcher(rig)
    returned = write(rig, "board/event", "unplug")
    rig.advance(60)
    assert returned == [hotplug.PATIENCE] and "is stuck" in caplog.text
    assert write(rig, "board/event", "plug")
    assert changes(stream.drain())[0]["event"] == "plug"
    stream.begin_read()
    assert not write(rig, "board/event", "unplug")


def test_a_slow_launcher_is_waited_for_while_it_makes_progress(rig):
    stream, _ = launcher(rig)
    returned = write(rig, "board/event", "unplug\nplug\n" * 10)
    while stream.fionread():
        rig.advance(hotplug.PATIENCE - 1)
        assert stream.read(500) and not returned
    stream.begin_read()
    assert returned


def test_what_a_stuck_launcher_has_not_read_is_bounded(rig, monkeypatch):
    monkeypatch.setattr(hotplug, "UNREAD_LIMIT", 1000)
    stream, _ = launcher(rig)
    rig.set("board/event", "unplug\nplug\n" * 100)
    assert len(changes(stream.read())) < 20
    assert stream.read() == b""


def test_the_first_list_is_given_whole_however_long(rig, monkeypatch):
    monkeypatch.setattr(hotplug, "UNREAD_LIMIT", 10)
    stream = rig.open("ctl/.hotplug")
    assert len(changes(stream.read())) == 2
    assert not stream.begin_read().done


def test_names_that_a_launcher_has_reserved_are_passed_over_while_it_lives(rig):
    stream, _ = launcher(rig)
    stream.write(b"reserve ttyUSB1 ttyUSB2")
    rig.set(".add", '[ports.second]\nadapter = "ch340"')
    assert rig.status("second")["device"] == "/dev/ttyUSB3"
    stream.close()
    rig.set("second/event", "unplug\nplug")
    assert rig.status("second")["device"] == "/dev/ttyUSB1"


def test_a_port_whose_name_another_mount_had_first_gets_a_new_one_before_the_write_returns(rig):
    stream, read = launcher(rig)
    returned = write(rig, ".add", '[ports.second]\nadapter = "ch340"')
    stream.write(b"reserve ttyUSB1")
    told = changes(read.result() + stream.read())
    assert devices(*told) == ["ttyUSB1", "ttyUSB2"]
    assert not returned
    stream.begin_read()
    assert returned
