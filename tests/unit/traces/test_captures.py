import csv
import io
import json
import os
import tracemalloc
from pathlib import Path

import pytest

from fusetty import Error
from fusetty.traces.file import load

SAMPLES = Path(__file__).with_name("captures")
LOGIC_1 = "Time [s],Value,Parity Error,Framing Error\n"
LOGIC_2 = 'name,type,start_time,duration,"data","error"\n'


@pytest.fixture
def read(tmp_path):
    def events(content, **options):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(load(tmp_path / "f", **options)[1])

    return events


def brief(events):
    return [(e["time"], e.get("kind", e["event"]), bytes.fromhex(e["data"])) for e in events]


@pytest.mark.parametrize("radix", ["hex", "decimal", "ascii"])
@pytest.mark.parametrize("logic", [1, 2])
def test_saleae(logic, radix):
    events = brief(load(SAMPLES / f"logic{logic}-{radix}.csv")[1])
    assert b"".join(data for _, _, data in events[:-3]) == b'AT,1; "x"\t\x00\xfe\r\n'
    assert events[:2] == [(0.042366, "rx", b"A"), (0.043408, "rx", b"T")]
    assert events[-3:] == [(0.1, "parity", b"A"), (0.2, "framing", b"U"), (0.3, "break", b"\0")]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\n" + text.replace("\n", "\n\n"),
        str.rstrip,
    ],
    ids=["bom", "utf-16", "crlf", "blank lines", "no last line end"],
)
@pytest.mark.parametrize("sample", sorted(os.listdir(SAMPLES)))
def test_however_it_was_saved(read, sample, change):
    text = (SAMPLES / sample).read_text()
    assert read(change(text)) == read(text) != []


@pytest.mark.parametrize("separator", [";", "\t", ","])
@pytest.mark.parametrize("sample", ["logic1-hex.csv", "logic2-ascii.csv", "fixes.nmea"])
def test_after_a_spreadsheet(read, sample, separator):
    text, saved = (SAMPLES / sample).read_text(), io.StringIO()
    rows = list(csv.reader(io.StringIO(text)))
    width = max(map(len, rows))
    for row in [*rows, []]:
        cells = [c.replace(".", ",") if separator == ";" and c[:1].isdigit() else c for c in row]
        csv.writer(saved, delimiter=separator).writerow(cells + [""] * (width - len(row)))
    assert read(saved.getvalue()) == read(text)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_separators_replaced_in_an_editor(read, separator):
    text = (SAMPLES / "logic1-ascii.csv").read_text()
    assert read(text.replace(",", separator)) == read(text)


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (LOGIC_1 + "-0.5,0b 0100 0001,,\n0.5,'7' (0x07),,", [(0, "rx", b"A"), (1, "rx", b"\7")]),
        (
            "Time [s], Analyzer Name, Decoded Protocol Result\n"
            "1,Async Serial,COMMA (0x2C)\n2,Async Serial,U (0x55) (framing error)",
            [(1, "rx", b","), (2, "framing", b"U")],
        ),
        (
            LOGIC_2 + '"A","data",2024-07-06T21:54:02.105977600+00:00,1e-3,"\r",\n'
            '"I2C","start",2024-07-06T21:54:03+00:00,1e-3,,\n'
            '"I2C","data",2024-07-06T21:54:03+00:00,1e-3,0x01,\n'
            '"A","data",2024-07-06T21:54:04.105977600+00:00,1e-3,""",\n',
            [(0, "rx", b"\r"), (2, "rx", b'"')],
        ),
    ],
)
def test_saleaes_other_spellings(read, content, wanted):
    assert brief(read(content)) == wanted


def test_two_analyzers_need_to_be_told_apart(read):
    table = LOGIC_2 + '"TX","data",1,0.001,0x3F,\n"RX","data",2,0.001,0x21,\n'
    with pytest.raises(Error, match=r"which of 'TX' and 'RX' is the device.*--rx"):
        read(table)
    assert brief(read(table, rx="TX")) == [(1, "rx", b"?"), (2, "tx", b"!")]
    with pytest.raises(Error, match="unknown analyzer 'rx'; use TX, RX"):
        read(table, rx="rx")
    with pytest.raises(Error, match="not a Saleae CSV"):
        read("r 0 x", rx="RX")


def test_nmea_fixes_keep_their_times_across_midnight():
    events = list(load(SAMPLES / "fixes.nmea")[1])
    assert [event["time"] for event in events] == [0] * 3 + [1] * 3 + [2] * 3 + [3] * 3
    assert {event["format"] for event in events} == {"4800 8N1"}
    sentences = (SAMPLES / "fixes.nmea").read_bytes().splitlines()[3:]
    assert [data for _, _, data in brief(events)] == [line + b"\r\n" for line in sentences]


@pytest.mark.parametrize(
    ("log", "times"),
    [
        ("$GNRMC,120000.0,A $GNRMC,120000.2,A $GPGLL,,,,,120100,A", [0, 0.2, 60]),
        ("$GPRMC,120005,A $GPZDA,120004 $GPRMC,120006,A", [0, 0, 1]),  # a straggler
        ("$GPRMC,120005,A $GPRMC,110000,A $GPRMC,110002,A", [0, 1, 3]),  # two logs in one
        ("$GPRMC,,V $GPRMC,000003,V $GPRMC,093000,A", [0, 0, 1]),  # a cold start
        ("$GPRMC,120000,A $GPRMC,190000,A*00 $GPRMC,120001,A", [0, 0, 1]),  # a bad checksum
        ("A,3*1F !AIVDM,1,1,,A,1,0 $PGRMC,120000 $PGRMC,120009", [0, 0, 0, 0]),
    ],
)
def test_nmea_clocks(read, log, times):
    wanted = [(t, "rx", f"{line}\r\n".encode()) for t, line in zip(times, log.split(), strict=True)]
    assert brief(read("\n".join(log.split()))) == wanted


def test_binary_packets_in_an_nmea_log_pass_whole(read):
    log = b"$GPTXT,a\r\n\xb5b\x01\n\n#\rx\n$GPTXT,b\r\n"
    assert b"".join(data for _, _, data in brief(read(log))) == log


def test_umockdev(read):
    events = list(load(SAMPLES / "modem.script")[1])
    assert brief(events) == [
        (0, "tx", b"ATI\r"),
        (0.02, "rx", b'\r\nModem, "v1"; ^\0\r\n'),
        (0.52, "tx", b" AT\r"),
        (0.525, "rx", b"OK \r\n"),
    ]
    assert [event.get("fuzz") for event in events] == [None, None, 25, None]
    assert brief(read(b"r 1 \x85\xff^^\nr;1;a;b\nQ 0 -\nnotes")) == [
        (0.001, "rx", b"\x85\xff\x1e"),
        (0.002, "rx", b"a;b"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (other, "trace --save', a Saleae Async Serial CSV, an NMEA log or a umockdev script")
            for other in (
                *("a,b\n1,2\n", "Time [s],Channel 0\n0,1", '{\n"a": 1}', "# notes", "[1]"),
                *(b"PK\3\4\xff\0", b"\xff\xfe\0\xd8", "x" * 2_000_000),
            )
        ),
        (LOGIC_1 + "1,7,,\n", "could be ASCII or decimal; export it again in hex"),
        (LOGIC_1 + "1,A,,\n2,65,,", "mix ASCII and decimal"),
        (LOGIC_1 + "1,0x1FF,,\n", "line 2: the value '0x1FF' has over 8 bits"),
        (LOGIC_1 + "1,0x41,,\n#DIV/0!,0x41,,", "line 3: the time is '#DIV/0!'"),
        (LOGIC_1 + "2,0x41,,\n1,0x41,,", "line 3: the time goes backwards"),
        (LOGIC_1 + "1,0x41,,\n1.5", "line 3: '1.5' has too few columns"),
        (LOGIC_1, "holds no serial data"),
        ("r 1 a\nx 1 b", "line 2: 'x 1 b' is not a line of a script"),
        ("r 1 a^", "line 1: '\\^' is not an escape"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals(read, content, message):
    with pytest.raises(Error, match=message):
        read(content)


def test_the_newer_events_of_a_trace_load(read):
    events = [
        {"time": 1, "event": "format", "value": "auto"},
        {"time": 2, "event": "refused", "call": "TIOCMGET", "errno": "EIO"},
        {"time": 3, "event": "late", "seconds": 0.02},
        {"time": 4, "event": "underrun", "seconds": 0.5},
    ]
    assert read("\n".join(map(json.dumps, events))) == events


@pytest.mark.parametrize(
    ("head", "row"), [(LOGIC_1, "{},0x41,,\n"), ("", "$GPTXT,{}\n"), ("", "r 1 {}\n")]
)
def test_memory_does_not_grow_with_the_file(tmp_path, head, row):
    peaks = []
    for count in (4000, 16000):
        (tmp_path / "f").write_text(head + "".join(map(row.format, range(count))))
        tracemalloc.start()
        assert sum(1 for _ in load(tmp_path / "f")[1]) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000
