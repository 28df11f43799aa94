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
    return shlex.split(str(refusal.value).partition("Or give --pattern ")[2])[0]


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
        "RX: 01 0G 03 04",
        "RX: 0G 01 03 04",
        "read_frame(): crc = 0x807E",
        " < 01 >< 01 >< 01 >",
        "last message repeated 3 times",
        'Sending ["07","18","00","02"]',
        "Found response in queries: b'1.23'",
        "RX (retry): OK",
        'TX: SET <x> "abc"',
        'Send: M117 got "x"',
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
        "Writing 1 bytes to address 0x001281",
        "Reading slave 247, 1 register",
        "RX: b''",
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
        ("0103\n0d0e", "01030d0e"),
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
        ("0b 11", "7e 0b 7d 31 7e"),
        ("0a 0b 00 0c 0d 0e", "03 0a 0b 04 0c 0d 0e 00"),
    ],
)
def test_two_layers_that_look_alike_are_told_by_their_bytes(read, inner, wire):
    log = f"TX: {inner}\nTX: {wire}\nRX: {wire[:5]}\nRX: {wire[6:]}\nRX: {inner}"
    for hints in ({}, {"only": "X"}, {"pattern": "(?P<direction>.X): (?P<data>.*)"}):
        with pytest.raises(Error, match=r"line 1 .* and line 2 .* same bytes"):
            read(log, **hints)


@pytest.mark.parametrize(
    ("inner", "wire"),
    [("app {}:", "port {}:"), ("{} (plain):", "{} (raw):"), ("bus.py:12 {}:", "bus.py:80 {}:")],
)
def test_two_layers_that_share_a_marker_are_never_mixed_whatever_their_bytes(read, inner, wire):
    lines = f"{inner} 0a 01", f"{wire} 9f 3c e7 55", f"{wire} 2b c4 81 77", f"{inner} 0b 02"
    log = "\n".join(map(str.format, lines, ("TX", "TX", "RX", "RX")))
    with pytest.raises(Error, match=r"line 1 .* and line 2 "):
        read(log)


def test_the_suggested_pattern_takes_the_layer_on_the_wire(read):
    log = "app TX: 0a 01\nport TX: 7e 0a 01 7e\nport RX: 7e 0b 02 7e\napp RX: 0b 02"
    assert read(log, pattern=suggested(read, log)) == ["tx 7e0a017e", "rx 7e0b027e"]


def test_a_retry_is_not_a_second_layer_unless_every_line_comes_twice(read):
    assert read("TX: 0a 01\nTX: 0a 01\nRX: 0b 02") == ["tx 0a01", "tx 0a01", "rx 0b02"]
    with pytest.raises(Error, match=r"line 1 .* and line 2 .* logged twice"):
        read("TX: 0c 01\nTX: 0c 01\nRX: 0b 02\nRX: 0b 02\n" * 2)


def test_a_stream_that_repeats_itself_is_not_two_layers(read):
    pieces = re.findall(".{14}", "aac0d4003a0aa1601dab" * 70)
    assert read("\n".join(f"RX: {each}" for each in pieces)) == [f"rx {each}" for each in pieces]


def test_an_acknowledgement_may_have_a_label_of_its_own(read):
    log = ">> 0x010300\n<< [ACK]  (0x06)\n<< 0x010501"
    assert read(log) == ["tx 010300", "rx 06", "rx 010501"]


@pytest.mark.parametrize(
    ("log", "hints"),
    [
        ("TX: 01 0a\nread: buf c1: 32 3a", {}),
        ("Send: M1\nRecv:\nRecv: ok", {"data": "text+lf"}),
        ("TX: 01 0a\nRX 10 0a 0b 0c 0d 0e 0f 1a 1b 1c 1d", {}),
    ],
)
def test_what_may_or_may_not_be_data_is_named(read, log, hints):
    with pytest.raises(Error, match="line 2"):
        read(log, **hints)


def test_a_count_is_not_part_of_a_text(read):
    assert read("TX: 3 bytes: AT\\r\nRX: (3 bytes) OK\\r") == ["tx 41540d", "rx 4f4b0d"]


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
    with pytest.raises(Error, match="'a' in line 1 and 'z' in line 2 went; name the"):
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
