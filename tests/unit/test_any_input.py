"""Whatever comes in, the answer is a result or a clean error."""

import contextlib
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty import Error
from fusetty.far_ends.replay.cues import Cues
from fusetty.far_ends.rfc2217.telnet import Telnet
from fusetty.host import processes
from fusetty.model import abi
from fusetty.model.config.read import read_text
from fusetty.model.dialects import DIALECTS
from fusetty.model.dialects.dialect import NEW_PTY
from fusetty.model.stty.parse import parse
from fusetty.model.stty.vocabulary import CHARS, COMBINATIONS, MODES
from fusetty.traces.dialogue import lines_of
from fusetty.traces.file import load
from fusetty.traces.vcd import write_vcd
from fusetty.tty.ioctls.table import TABLE
from tests.rig import RAW, Rig
from tests.unit.model.test_config import SAMPLE

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
KEYS = st.lists(
    st.sampled_from(b"aZ\\ \t\r\n\0\xff\x80\x03\x04\x08\x0f\x11\x12\x13\x14\x15\x16\x17\x19\x7f")
)
TYPING = st.builds(
    lambda keys, times: bytes(keys) * times, KEYS, st.sampled_from([1, 1, 1, 50, 700])
)
WORDS = st.lists(st.sampled_from([*MODES, *(f"-{name}" for name in MODES if MODES[name].is_flag)]))
IOCTL = st.tuples(
    st.just("ioctl"),
    st.sampled_from(sorted(TABLE)) | st.integers(0, 2**32 - 1),
    st.sampled_from([0, 1, 2, 3, 2**32 - 1, 2**64 - 1]),
    st.binary(min_size=80, max_size=80),
)
ACTIONS = st.one_of(
    IOCTL,
    IOCTL,
    st.tuples(st.just("write"), TYPING),
    st.tuples(st.just("read"), st.sampled_from([1, 7, 5000])),
    st.tuples(st.just("stty"), WORDS),
    st.tuples(st.just("event"), st.sampled_from(["break", "parity 255", "hangup", "unplug\nplug"])),
    st.tuples(st.sampled_from(["interrupt", "reopen", "wait"])),
)


@contextlib.contextmanager
def clean_error():
    try:
        yield
    except Error as error:
        assert str(error).isprintable() and 0 < len(str(error)) < 600


def act(rig, files, calls, name, action, *arguments):
    file = files[name]
    if action == "ioctl":
        command, value, data = arguments

        def start(call):
            file.handle.ioctl(call, command, value, data[: file.handle.ioctl_shape(command).takes])

        calls.append(rig.call(start))
    elif action in ("read", "write"):
        calls.append(getattr(file, f"begin_{action}")(arguments[0] or b"x"))
    elif action == "stty":
        with contextlib.suppress(OSError):
            file.stty(" ".join(arguments[0]))
    elif action == "event":
        rig.set("tty00/event", arguments[0])
    elif action == "interrupt":
        for call in [call for call in calls if not call.done][:1]:
            call.interrupt()
    elif action == "reopen" and name in ("tty00", "tty01", "tty02"):
        file.close()
        rig.set(f"{name}/event", "hangup")
        files[name] = rig.open(name)
    else:
        rig.clock.run_until(rig.clock.now + 0.003)


NODES = ["tty00", "tty01", "tty02", "ptyp0", "ttyp0", "console"]


@given(
    st.sampled_from(list(DIALECTS)),
    st.booleans(),
    st.lists(st.tuples(st.sampled_from(NODES), ACTIONS), min_size=8, max_size=30),
)
def test_any_calls_in_any_order(profile, pacing, steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "is_admin", lambda pid: True)
        patch.setattr(
            "fusetty.engine.waits.log.exception", lambda *_: pytest.fail("a bug was logged")
        )
        rig, calls = Rig(profile=profile, pacing=pacing), []
        files = {name: rig.open(name) for name in NODES}
        for name, action in steps:
            act(rig, files, calls, name, *action)
        for call in calls:
            if not call.done:
                call.interrupt()
        assert all(call.done for call in calls)
        for name in ("tty00", "tty01"):
            rig.set(f"{name}/event", "unplug\nplug")
        rig.set("tty02/event", "unplug")
        files["ptyp0"].close()
        rig.advance(0.3)
        one, other = rig.pair("9600")
        one.write(b"alive")
        rig.advance(0.01)
        assert other.drain().endswith(b"alive")


CONTROL_WORDS = st.sampled_from(
    ["parity", "0x41", "break", "auto", "drop_rate=", "seed=", "1e999", " ", "\n"]
)


@given(
    st.sampled_from(
        ["tty03/dcd", "tty03/event", "tty03/faults", "console/event", ".add", ".remove"]
    ),
    st.lists(CONTROL_WORDS | st.text(max_size=5)).map("".join),
)
def test_any_control_text(file, text):
    rig = Rig()
    rig.open("tty03", RAW)
    with clean_error():
        rig.set(file, text)
    assert rig.status("tty03")["name"] == "tty03"


@given(
    st.lists(
        st.sampled_from([*MODES, *CHARS, *COMBINATIONS, "min", "rows", "ispeed"])
        | st.text(max_size=6)
    )
)
def test_any_stty_words(words):
    with clean_error():
        assert len(parse(words, NEW_PTY).settings.termios2()) == 44


TOML_VALUES = st.sampled_from(
    [
        "1",
        "-1",
        "nan",
        "inf",
        "1e400",
        "true",
        '""',
        '"\\u001b"',
        "[]",
        "[1]",
        "[[]]",
        '["gps"]',
        "{}",
        "{a=1}",
        "1979-05-27",
        "9" * 5000,
    ]
)


@given(st.data())
def test_any_config(data):
    lines = SAMPLE.splitlines()
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(lines) - 1))
        key = lines[at].partition("=")[0].strip("[] ") or "pins"
        lines[at] = data.draw(
            TOML_VALUES.map(f"{key} = {{}}".format) | st.text(max_size=9) | st.just("")
        )
    with clean_error():
        config = read_text("\n".join(lines))
        assert Rig("\n".join(lines)).filesystem.ports.keys() == config.ports.keys()


EVENTS = st.fixed_dictionaries(
    {
        "time": st.floats(0, 10) | st.floats(0, 10) | SCALARS,
        "event": st.sampled_from(
            ["tx", "rx", "error", "break", "open", "gap", "\x1b", *abi.MODEM_LINES]
        ),
    },
    optional={
        "data": st.binary(max_size=4).map(bytes.hex) | st.just("41") | SCALARS,
        "value": st.sampled_from([0, 1]) | SCALARS,
        "kind": st.sampled_from(["parity", "break", "framing", [], "\x9b"]),
        "format": st.sampled_from(["9600 8N1", "20000000 5E2", "0 8N1", 7]),
    },
)


@given(st.lists(EVENTS.map(json.dumps), max_size=3), st.binary(max_size=4) | st.just(b""))
def test_any_trace(tmp_path, lines, junk):
    (tmp_path / "t").write_bytes("\n".join(lines).encode() + junk)
    with clean_error():
        header, events = load(tmp_path / "t")
        events = list(events)
        assert all(str(line).isprintable() for line in lines_of(events))
        write_vcd(header, events, io.StringIO())
        Cues(events, 1, "t")


@given(st.lists(st.lists(st.sampled_from(b"\xff\xff\xfa\xf0\xfb\xfd\x2c\0\1a")).map(bytes)))
def test_any_telnet_input_reads_the_same_however_it_is_cut_up(pieces):
    def flat(items):
        return [part for item in items for part in (item if isinstance(item, bytes) else [item])]

    whole, cut = Telnet(), Telnet()
    assert flat(whole.feed(b"".join(pieces))) == flat(
        item for piece in pieces for item in cut.feed(piece)
    )
    assert whole.outgoing == cut.outgoing


@given(st.binary(min_size=1))
def test_telnet_data_survives_escaping(data):
    sender = Telnet()
    sender.outgoing.clear()
    sender.send(data)
    assert list(Telnet().feed(bytes(sender.outgoing))) == [data]
