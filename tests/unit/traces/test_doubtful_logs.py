"""When we are not sure that a log was read whole, we say so, and suggest a --pattern."""

import re
import shlex

import pytest

from fusetty import Error
from fusetty.traces.file import load


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f"


@pytest.fixture
def read(path):
    def messages(text, **hints):
        path.write_text(text)
        header, events = load(path, **hints)
        header.require_whole()
        return [f"{event['event']} {event.get('data', '')}".strip() for event in events]

    return messages


def suggested(read, log):
    with pytest.raises(Error) as refusal:
        read(log)
    return shlex.split(str(refusal.value).rpartition("--pattern ")[2])[0]


def test_a_lines_level_makes_no_difference(read):
    log = "DEBUG TX: 01 02\nINFO RX: 15\nDEBUG TX: 01 02\nDEBUG RX: 06 07"
    assert read(log) == ["tx 0102", "rx 15", "tx 0102", "rx 0607"]


@pytest.mark.parametrize("junk", ["boot\0 loader\n", "\0\n", "\0" * 500])
def test_nul_bytes_outside_the_data_do_no_harm(read, junk):
    assert read(junk + "TX: 01 0a\nRX: 02 0b") == ["tx 010a", "rx 020b"]


@pytest.mark.parametrize(
    "line",
    [
        "Data frame: b'\\x05V'",
        "late 0x15 0x16",
        "10:00:00.2 app     0b 0c 0d",
        "RX (retry): 15",
        "other RX: 15",
        "read_frame(): crc = 0x807E",
        " < 01 >< 01 >< 01 >",
        "last message repeated 3 times",
    ],
)
def test_a_skipped_line_that_looks_like_data_is_named(read, path, line):
    log = f"TX: 01 0a\nRX: 02 0b\n{line}\nTX: 01 0c"
    with pytest.raises(Error, match=r"line [34] \(.*looks? like data.*--allow-skipped"):
        read(log)
    assert read(log, allow_skipped=True)[:2] == ["tx 010a", "rx 020b"]
    assert "like data" in load(path, allow_skipped=True)[0].summary


@pytest.mark.parametrize(
    "line",
    [
        "Processing: 0x2 0xb",
        "Reading 'meter.yaml'",
        "MAC: DC:DA:0C:C5:6E:98",
        "commit 0a1b2c3d4e5f",
        "connected to 192.168.10.20 at 10:20:30",
    ],
)
def test_other_lines_raise_no_doubt(read, line):
    assert read(f"TX: 01 0a\nRX: 02 0b\n{line}") == ["tx 010a", "rx 020b"]


def test_requests_with_no_replies_are_not_taken_silently(read, path):
    with pytest.raises(Error, match="requests but no replies"):
        read("TX: b'AT\\r'\nthe modem says OK")
    for log in ("TX: 01 0a", "TX: 01 0a\nread timed out"):
        assert read(log) == ["tx 010a"]
        assert "requests but no replies" in load(path)[0].summary


@pytest.mark.parametrize(
    ("rest", "wanted"),
    [
        ("01 03\n0b 0c\n0e", "01030b0c0e"),
        ("0103\n0d0e", None),
        ("01 03 0\na 0b", None),
        ("01 03\n0a 0\nb", None),
        ("(b'hello wor'\n b'ld\\r\\n')", None),
    ],
)
def test_a_wrapped_frame_is_whole_or_refused(read, rest, wanted):
    log = f"TX: 01 0a\nRX: {rest}\nTX: 01 0b"
    if wanted:
        assert read(log) == ["tx 010a", f"rx {wanted}", "tx 010b"]
    else:
        with pytest.raises(Error, match=r"line [234]\b"):
            read(log)


@pytest.mark.parametrize(
    ("inner", "wire"),
    [
        ("01 7e 02 0a", "7e 01 7d 5e 02 0a 7e"),
        ("01 c0 02 0a", "c0 01 db dc 02 0a c0"),
        ("0a 11", "7e 0a 7d 31 7e"),
        ("0a 0b 00 0c 0d 0e", "03 0a 0b 04 0c 0d 0e 00"),
    ],
)
def test_two_layers_are_never_mixed(read, inner, wire):
    log = f"app TX: {inner}\nport TX: {wire}\nport RX: {wire}\napp RX: {inner}"
    with pytest.raises(Error, match=r"line 1\).*line 2\)"):
        read(log)
    whole = wire.replace(" ", "")
    pattern = suggested(read, log)
    assert read(log, pattern=pattern, allow_skipped=True) == [f"tx {whole}", f"rx {whole}"]


@pytest.mark.parametrize(
    "log",
    [
        "Jul 04 17:00:27 hass[25]: uart:Sending: b'\\x01\\n'\nDEBUG:uart:Frame: b'\\x02\\x0b'",
        "10:00:00.1 host 01 0a\n10:00:00.2 dev 02 0b",
        "gesendet (2): 01 0a\nempfangen (2): 02 0b",
        "TX: 01 0a (2 bytes)\nanswered 02 0b",
    ],
)
def test_the_suggested_pattern_reads_the_log(read, log):
    assert read(log, pattern=suggested(read, log)) == ["tx 010a", "rx 020b"]


def test_a_log_with_bare_nmea_sentences_is_still_a_log(read):
    sentence = "$GPTXT,a*00"
    assert read(f"TX: 01 0a\n{sentence}") == ["tx 010a", f"rx {sentence.encode().hex()}0d0a"]


def test_a_marker_may_be_a_key_in_json(read):
    assert read('{"n": 1, "tx": "01 0a"}\n{"n": 2, "rx": "02 0b"}') == ["tx 010a", "rx 020b"]
    with pytest.raises(Error, match="--data base64"):
        read('{"tx": "AQI="}\n{"rx": "BgcI"}')


def test_a_pattern_gives_direction_data_and_time(path):
    path.write_text('{"time": 1, "to": "a", "b": "AQI="}\n{"time": 1.25, "to": "z", "b": "Bg=="}')
    pattern = r'"time": (?P<time>[\d.]+), "to": "(?P<direction>.)", "b": "(?P<data>.*)"'
    with pytest.raises(Error, match="which of 'a' and 'z' the program received; name that"):
        load(path, pattern=pattern)
    events = load(path, pattern=pattern, rx="z", data="base64")[1]
    assert [tuple(event.values()) for event in events] == [(0, "tx", "0102"), (0.25, "rx", "06")]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(", "not a regular expression"),
        ("TX: (.*)", "no group named data"),
        ("(?P<dat>.*)", "unknown group in --pattern 'dat'"),
        ("ZZ (?P<data>.*)", "no line of data matches --pattern"),
        ("(?P<time>TX): (?P<data>.*)", "line 1: the time is 'TX'"),
    ],
)
def test_a_mistaken_pattern_is_explained(read, pattern, message):
    with pytest.raises(Error, match=re.escape(message)):
        read("TX: 01 0a", pattern=pattern)
