"""Programs' own logs. The samples are made up, in the shapes that bug reports have."""

import io
import random

import pytest
from serial.urlhandler.protocol_spy import FormatHexdump

from fusetty import Error
from fusetty.traces.file import load

ASK, ANSWER = bytes.fromhex("01030000000a840a"), bytes.fromhex("0103024142f85b")


@pytest.fixture
def read(tmp_path):
    def events(text, **hints):
        (tmp_path / "f").write_text(text)
        header, events = load(tmp_path / "f", **hints)
        header.require_whole()
        return [(event["time"], event["event"], bytes.fromhex(event["data"])) for event in events]

    return events


def untimed(events):
    return [(direction, data) for _, direction, data in events]


def each(form, between=" "):
    return lambda data: between.join(form.format(byte, chr(byte)) for byte in data)


def column(data):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)


def conversation():
    """Random messages, half of them made of what means something in a log."""
    chance, alphabets = random.Random(1), (range(256), b"01 9aAfsx:'\"\\.\r\n<>[]|TXR\0")
    later = [
        bytes(chance.choices(chance.choice(alphabets), k=chance.choice([1, 1, 2, 3, 8, 16])))
        for _ in range(100)
    ]
    return list(zip(["tx", "rx"] * 51, [ASK, ANSWER, *later], strict=True))


SPELLINGS = [
    bytes.hex,
    repr,
    *(each("{:02X}", between) for between in (" ", ":", "-", ".", ", ", ",", "\t")),
    *(each(form) for form in ("{:#x}", "0x{:02X}", "{:x}", "{:02x}h", "${:02X}", "{}")),
    *(each(form, "") for form in ("[{:02x}]", "<{:02X}>", "\\x{:02x}", "0x{:02x}")),
    lambda data: "0x" + data.hex(),
    lambda data: str(list(data)),
    lambda data: str(list(map(hex, data))),
    lambda data: repr(bytearray(data)),
    lambda data: ascii(data.decode("latin-1")),
    lambda data: f"'{data.hex(' ')}'",
    lambda data: f"[{data.hex()}]",
    lambda data: f"[{data.hex(' ')}]",
    lambda data: f"{{{each('0x{:02x}', ', ')(data)}}}",
    lambda data: f"<Buffer {data.hex(' ')}>",
    lambda data: f"{data.hex(' ')} ({len(data)} bytes), roundtrip time: 1.5 ms.",
    lambda data: f"{data.hex(' ')}  |{column(data)}|",
    lambda data: f"{data.hex(' ', 2)}  {column(data)}",
    lambda data: f"0000  {data.hex(' '):50}{column(data)}",
    lambda data: f"({len(data)} bytes) {data.hex(' ')}",
    lambda data: f"[{len(data)}] {data!r}",
    lambda data: f"len={len(data)} data={data.hex()}",
    lambda data: f"{len(data)} bytes:\n    {data[:4].hex(' ')}\n    {data[4:].hex()} | ....",
    lambda data: " ".join(f"{column([byte])} [{byte:02x}]" for byte in data),
    lambda data: '"' + "".join(f"\\{byte:o}" for byte in data) + '"',
]


@pytest.mark.parametrize("spell", SPELLINGS, ids=lambda spell: spell(ASK))
@pytest.mark.parametrize("shape", ["TX: {}\nRX: {}\n", ">> {}\n<< {}\n", "Sent {}\nReceived {}\n"])
def test_spellings(read, shape, spell):
    messages = conversation()
    pairs = zip(messages[::2], messages[1::2], strict=True)
    log = "".join(shape.format(spell(ask), spell(answer)) for (_, ask), (_, answer) in pairs)
    assert untimed(read(log)) == messages


def test_pyserials_spy(read):
    log, messages = io.StringIO(), conversation()
    spy = FormatHexdump(log, color=True)
    for direction, data in messages:
        getattr(spy, direction)(data)
        spy.control("Q-RX", "in_waiting -> 10")
    assert untimed(read(log.getvalue())) == messages


def test_a_dump_whose_rows_have_the_loggers_prefix(read):
    log = """2031-05-01:10:00:00.10: write_block(): TX 3 bytes, method=2
        2031-05-01:10:00:00.11: 0000    49 44 3b                  ID;
        2031-05-01:10:00:00.35: read_string(): RX 2 characters
        2031-05-01:10:00:00.36: 0000 34 31 41
    """
    assert read(log) == [(0, "tx", b"ID;"), (0.25, "rx", b"41")]


def test_line_ends_that_the_log_has_stripped_can_be_put_back(read):
    log = "Recv: ID:0a1b2c3d\nRecv: 10 20\nRecv: none for TX\nRecv: ok\nRecv: ok\n"
    with pytest.raises(Error, match=r"line 2 .* look like data"):
        read(log)
    answers = [("rx", line[6:].encode() + b"\r\n") for line in log.splitlines()]
    assert untimed(read("Send: M1\n" + log, data="text+cr+crlf")) == [("tx", b"M1\r"), *answers]


@pytest.mark.parametrize(
    ("tx", "rx"),
    [
        ("SEND:", "RECV:"),
        ("write:", "read:"),
        ("[TX]", "[RX]"),
        ("Tx (8 bytes):", "Rx (7 bytes):"),
        ("TX[8]", "RX[7]"),
        ("TX 8", "RX 7"),
        ("tx>", "rx<"),
        ("TX ->", "RX <-"),
        ("-->", "<--"),
        ("=>", "<="),
        (">", "<"),
        ("\u2192", "\u2190"),
        ("SERIAL \xbb", "SERIAL \xab"),
        ("OUT", "IN"),
        ("W:", "R:"),
        ("Request:", "Response:"),
        ("ser_send:", "ser_recv:"),
        ("read_holding: TX", "read_holding: RX"),
        ("[serial.read] Sending read request:", "[serial.read] Received write response:"),
        ("Writing to '/dev/ttyUSB0':", "Read from '/dev/ttyUSB0':"),
        ("> Will write to meter (expecting 9 bytes back):", "> Response from meter:"),
        ("\x1b[31m<debug> (ttyUSB2): -->\x1b[0m", "<debug>\xa0(ttyUSB2): <--"),
    ],
)
def test_markers(read, tx, rx):
    log = f"{tx} {ASK.hex(' ')}\n{rx} {ANSWER.hex(' ')}\n"
    assert untimed(read(log)) == [("tx", ASK), ("rx", ANSWER)]


@pytest.mark.parametrize(
    ("first", "second", "pause"),
    [
        (
            "2031-02-28 23:59:59,900 - meter - DEBUG -",
            "2031-03-01 00:00:00,150 - meter - DEBUG -",
            0.25,
        ),
        ("2031-05-01T10:00:00.000+02:00", "2031-05-01T10:00:00.250+02:00", 0.25),
        ("[23:59:59.9]", "[00:00:00.15]", 0.25),
        ("DEBUG 01/05/2031 9:00:00:100", "DEBUG 01/05/2031 9:00:00:350", 0.25),
        ("[00:00:01.000,000] <dbg>", "[00:00:01.250,000] <dbg>", 0.25),
        ("1935300000.50", "1935300000.75", 0.25),
        ("1935300000500", "1935300000750", 0.25),
        ("[   12.500000]", "[   12.750000]", 0.25),
        ("D (1000) uart:", "D (1250) uart:", 0.25),
        ("TRACE +9.000", "TRACE +0.200 waiting\nTRACE +0.050", 0.25),
        ("May  1 10:00:00 host app[12]:", "May  1 10:00:01 host app[12]:", 0),
        ("May  1 10:00:00 host app[12]:", "May  1 10:00:03 host app[12]:", 2),
        ("DEBUG:meter.v1.2:", "DEBUG:meter.v1.2:", 0),
    ],
)
def test_timestamps(read, first, second, pause):
    log = f"{first} TX: 0a 01\n{second} RX: 0b\n"
    assert read(log) == [(0, "tx", b"\n\1"), (pytest.approx(pause), "rx", b"\x0b")]


@pytest.mark.parametrize(
    ("log", "tx", "rx"),
    [
        ("write: b'0100\\r'\nread: b'41 00\\r>'", b"0100\r", b"41 00\r>"),
        ("--> 'AT+X=\"a\"<CR>'\n<-- '<CR><LF>it's<CR><LF>'", b'AT+X="a"\r', b"\r\nit's\r\n"),
        ("TX: AT+CSQ\\r\nRX: +CSQ: 17,99\\r\\n", b"AT+CSQ\r", b"+CSQ: 17,99\r\n"),
        ("TX 0100<CR>\nRX 41 00 BE <CR>", b"0100\r", b"41 00 BE \r"),
        ('send "read 01"\nrecv "TX: 02"', b"read 01", b"TX: 02"),
        ("[01][0A]\nWaiting for a confirmation...\n<01><0B>", b"\1\n", b"\1\x0b"),
        ("TX: 06\nRX: 34 31 20 30 30  41 00", b"\6", b"41 00"),
    ],
)
def test_text_that_looks_like_something_else(read, log, tx, rx):
    assert untimed(read(log)) == [("tx", tx), ("rx", rx)]


def test_other_lines_are_skipped_and_counted(tmp_path, read):
    log = """My meter stops answering. Here is the log:
        ```
        INFO:app:Reading file 'meter.yaml'
        INFO:app:read registers: [1, 2]
        DEBUG:bus:SEND: 0x1 0x3

        DEBUG:bus:Changing state from 'SENDING' to 'WAITING FOR REPLY'
        DEBUG:bus:Incomplete message received, expected 8 bytes, received 2 bytes
        DEBUG:bus:RECV: 0x1 0x83
        DEBUG:bus:Received whole message: 0x83
        DEBUG:bus:Processing: 0x1 0x83
        DEBUG:bus:RECV: timeout
        DEBUG:bus:RECV:
        ```
    """
    assert untimed(read(log)) == [("tx", b"\1\3"), ("rx", b"\1\x83")]
    assert load(tmp_path / "f")[0].summary == "used 2 lines and skipped 11"


SOCAT = """\
> 2031/05/01 10:00:00.000100000  length=3 from=0 to=2
 41 54 0d                                         AT.
--
< 2031/05/01 10:00:00.000350000  length=1 from=0 to=0
 30
"""


def test_socat(read):
    assert read(SOCAT, rx="<") == [(0, "tx", b"AT\r"), (0.25, "rx", b"0")]
    assert untimed(read(SOCAT, rx=">")) == [("rx", b"AT\r"), ("tx", b"0")]


def test_a_count_of_socats_that_gains_a_digit_is_no_data(read):
    head = "{} 2031/05/01 10:00:00.000350000  length={} from={} to={}\n {}\n".format
    rows = [(">", 1, 0, 0, "41"), ("<", 8, 0, 7, "30 " * 8), ("<", 3, 8, 10, "ff 0d 0a")]
    events = read("".join(head(*row) for row in rows), rx="<")
    assert b"".join(data for _, way, data in events if way == "rx") == b"00000000\xff\r\n"


def test_nmea_with_timestamps(read):
    log = "2031-05-01 10:00:00.5: $GPGGA,080000,,*5D\n2031-05-01 10:00:02.0: !AIVDM,1,1,,A,1,0\n"
    wanted = [(0, "rx", b"$GPGGA,080000,,*5D\r\n"), (1.5, "rx", b"!AIVDM,1,1,,A,1,0\r\n")]
    assert read(log) == wanted
    assert read(log.replace("2031-05-01 10:00:0", "193530000").replace(": ", ",")) == wanted


STRACE = r"""70 10:00:00.0 openat(AT_FDCWD, "/lib/libc.so.6", O_RDONLY) = 3
70 10:00:00.0 read(3, "\177ELF\2"..., 832) = 832
70 10:00:00.0 close(3) = 0
70 10:00:00.1 openat(AT_FDCWD, "/dev/ttyUSB0", O_RDWR|O_NOCTTY) = 3
71 10:00:00.2 read(3,  <unfinished ...>
70 10:00:01.0 writev(3, [{iov_base="AT", iov_len=2}, {iov_base="\r\n", iov_len=2}], 2) = 3
70 10:00:01.1 write(1, "sent\n", 5) = 5
71 10:00:01.25 <... read resumed>"\0001\x22) = 2", 64) = 8
71 10:00:01.3 read(3, 0x7ffc0000, 64) = -1 EAGAIN (Resource temporarily unavailable)
71 10:00:01.5 read(3, "!", 64) = 1 <0.500000>
"""


def test_strace(read):
    assert read(STRACE) == [(0, "tx", b"AT\r"), (0.25, "rx", b'\x001") = 2'), (1, "rx", b"!")]
    assert read(STRACE, only="1") == [(0, "tx", b"sent\n")]


@pytest.mark.parametrize(
    ("log", "option", "hints", "wanted"),
    [
        ("<< 01 0a\n>> 02", "--rx", {"rx": ">>"}, [("tx", b"\1\n"), ("rx", b"\2")]),
        (">> 01 0a", "--rx", {"rx": ">>"}, [("rx", b"\1\n")]),
        ("pc -> mcu: 0a\nmcu -> pc: 0b", "--rx", {"rx": "mcu ->"}, [("tx", b"\n"), ("rx", b"\v")]),
        (SOCAT, "--rx", {"rx": "<"}, [("tx", b"AT\r"), ("rx", b"0")]),
        ("TX: 10 20", "--data hex or --data decimal", {"data": "decimal"}, [("tx", b"\n\x14")]),
        ("TX: b'0a1f'", "--data hex or --data text", {"data": "hex"}, [("tx", b"\n\x1f")]),
        ("TX: ATZ\nRX: 41 0C", "--data text", {"data": "text"}, [("tx", b"ATZ"), ("rx", b"41 0C")]),
        ("ttyS1 TX: 0a\nttyS2 TX: 0b", "--only", {"only": "ttyS2"}, [("tx", b"\v")]),
        ("app TX: 0a 01 02\nbus TX: 7e 0a 01 02", "--only", {"only": "app"}, [("tx", b"\n\1\2")]),
        ("Sent: 0a\nWrote: 0b", "--only", {"only": "."}, [("tx", b"\n"), ("tx", b"\v")]),
        ('read(3, "a", 1) = 1\nread(4, "b", 1) = 1', "--only", {"only": "4"}, [("rx", b"b")]),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    read, log, option, hints, wanted
):
    with pytest.raises(Error, match=option):
        read(log)
    assert untimed(read(log, **hints)) == wanted


@pytest.mark.parametrize(
    "line",
    [
        "RX: 01 0a ...",
        "RX: 01 0a...",
        "RX 9 bytes: 01 0a",
        "Received 9 bytes: 01 0a",
        "RX: b'ab\\r'...",
        "RX: <Buffer 01 0a ... 12 more bytes>",
    ],
)
def test_data_that_is_not_all_there_is_refused(read, line):
    with pytest.raises(Error, match="line 3 is cut short or mistyped"):
        read(f"{line.split(':')[0].replace('9', '1')}: 0a\n" * 2 + line)


def test_strace_must_have_kept_all_the_data(read):
    with pytest.raises(Error, match="cut line 1 short; run it with -s"):
        read('read(3, "abc"..., 64) = 40')


def test_the_devices_own_log_can_be_turned_round(read):
    assert untimed(read("RX: 0a\nTX: 0b", rx="TX")) == [("tx", b"\n"), ("rx", b"\v")]


def test_raw_takes_any_file_as_it_is(read):
    assert read("\ufeffTX: 0a\n", raw=True) == [(0, "rx", "\ufeffTX: 0a\n".encode())]
    with pytest.raises(Error, match="leave out --rx"):
        read("TX: 0a", raw=True, rx="TX")
