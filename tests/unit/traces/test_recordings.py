"""The text that `fusetty record` writes, and the responder file that is made from a recording."""

import random
import tomllib

import pytest

from fusetty import Error
from fusetty.far_ends.replay.as_responder import as_responder
from fusetty.far_ends.replay.cues import Cues
from fusetty.far_ends.responder.file import read
from fusetty.model import abi
from fusetty.traces.file import load
from fusetty.traces.recording_writer import RecordingWriter, keeping_what_is_same

HEADING = "fusetty recording 1\n"


def data(time, direction, content):
    return {"time": time, "event": direction, "data": content.hex(), "format": "10000 8N1"}


def written(*events):
    writer = RecordingWriter({"cts": 1, "dtr": 0})
    return writer.add([{"time": 5, "event": "open", "pid": 7}, *events]) + writer.flush()


@pytest.fixture
def loaded(tmp_path):
    def events(text):
        (tmp_path / "f").write_text(text)
        return list(load(tmp_path / "f")[1])

    return events


def test_a_message_is_one_line_with_the_devices_pause(loaded):
    lines = written(
        data(6, "tx", b"AT"),
        data(6.01, "tx", b"\r"),
        {"time": 6.5, "event": "dcd", "value": 1},
        data(6.031, "rx", b"\r\nO"),  # it is traced when it ends
        data(6.044, "rx", b"K\r\n"),
        {"time": 6.6, "event": "late", "seconds": 0.1},
        data(7, "tx", b"\1\3"),
        data(7.102, "error", b"\x2b") | {"kind": "parity"},
        {"time": 8, "event": "close", "pid": 7},
    )
    assert lines == [
        *(
            HEADING.strip(),
            *(f"{name} {int(name == 'cts')}" for name in abi.INPUT_LINES),
            "open",
            "format 10000 8N1",
            r'tx "AT\r"',
        ),
        *(r'rx +0.02 "\r\nOK\r\n"', "dcd +0.463 1", "tx 01 03", "error +0.1 parity 2b", "close"),
    ]
    times = {event["event"]: event["time"] for event in loaded("\n".join(lines[:10]))}
    assert times == {"open": 0, "tx": 0, "rx": 0.023, "dcd": 0.492}


def test_a_stream_keeps_its_gaps_and_does_not_drift(loaded):
    lines = written(*(data(5 + 0.0105 * n, "rx", b"\xfe\1") for n in range(1, 201)))
    times = [event["time"] for event in loaded("\n".join(lines)) if event["event"] == "rx"]
    assert times == pytest.approx([0.0105 * n for n in range(1, 201)], abs=0.001)


def test_any_bytes_come_back(loaded):
    chance, alphabets = random.Random(1), (range(256), b'ab 01#+"\\x\r\n<CR>\xe9')
    sent = [
        data(6 + n, ("tx", "rx")[n % 2], bytes(chance.choices(chance.choice(alphabets), k=n + 1)))
        for n in range(200)
    ]
    events = loaded("\n".join(written(*sent)))
    for direction in ("tx", "rx"):
        before, after = (
            "".join(e["data"] for e in each if e["event"] == direction) for each in (sent, events)
        )
        assert after == before


def test_a_renewal_changes_only_what_has_changed():
    old = ["tx 01", "rx +0.1 02 03", "tx 04", "rx +0.1 05", "tx 06", "rx +0.1 07"]
    new = ["tx 01", "rx +0.09 02", "rx +0.004 03", "tx 04", "rx +0.5 05", "tx 06", "rx +0.11 08"]
    assert list(keeping_what_is_same(old, new)) == [*old[:3], *new[4:]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tx AT", "line 2: the data is 'AT'; write text such as"),
        ('tx "AT\\q"', "line 2: the data is"),
        ("tx \u201cAT\u201d", "type a plain"),
        ("rx +0,5 01", "line 2: the pause is '\\+0,5'"),
        ("send 01", "line 2: unknown word 'send'"),
        ("dcd up", "line 2: dcd is 'up'"),
        ("format fast", "line 2: "),
    ],
)
def test_a_mistake_is_named(loaded, line, message):
    with pytest.raises(Error, match=message):
        loaded(HEADING + line)


def test_the_first_levels_are_in_the_header(tmp_path):
    (tmp_path / "f").write_text(HEADING + "dcd 0\ncts 1\nopen\ndcd 1")
    header, events = load(tmp_path / "f")
    assert header.lines == {"dcd": 0, "cts": 1}
    toml = as_responder(Cues(events, 1, "f"), header.lines)
    assert tomllib.loads(toml)["greeting"] == [{"dcd": False}, {"dcd": True}]


def test_a_later_version_is_refused(loaded):
    with pytest.raises(Error, match="reads version 1, not '2'"):
        loaded("fusetty recording 2\n")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (
            HEADING + 'format 9600 8N1\nrx "v1\\r"\ntx "A\\rB\\r"\nrx +0.1 "ok"\ndcd 1\n'
            'tx "T\\r"\nrx "1"\ntx "T\\r"\nrx +0.2 "2"\ntx "T\\r"\nrx "2"',
            {
                "terminator": "\r",
                "format": "9600 8N1",
                "greeting": "v1\r",
                "reply": [
                    {"to": "A"},
                    {"to": "B", "send": ["ok", {"dcd": True}], "delay": 0.1},
                    {"to": "T", "turns": ["1", [{"pause": 0.2}, "2"]]},
                ],
            },
        ),
        (
            "TX: 01 0a\nTX: 01 0a\nRX: 06\nTX: 01\nTX: 0a 02\nRX: 15",
            {
                "silence": 0.005,
                "reply": [
                    {"to": {"hex": "01 0a"}, "turns": ["", {"hex": "06"}]},
                    {"to": {"hex": "01 0a 02"}, "send": {"hex": "15"}},
                ],
            },
        ),
        (
            "Processing: 0x1 0x83 0x2 0xc0 0xf1",
            {"silence": 0.005, "reply": [{"pattern": "(?s).+", "send": {"hex": "01 83 02 c0 f1"}}]},
        ),
    ],
    ids=["recording", "log", "no requests"],
)
def test_as_a_responder_file(loaded, tmp_path, text, wanted):
    (tmp_path / "device.toml").write_text(
        toml := as_responder(Cues(loaded(text), 1, "f"), {"dsr": 1})
    )
    assert tomllib.loads(toml) == {"version": 1, **wanted}
    assert read(tmp_path / "device.toml")
