"""The files of strace, pyserial, pymodbus and pytest-reserial, in the forms that those write."""

import io

import pytest
from serial.urlhandler.protocol_spy import FormatHexdump

from fusetty import Error
from fusetty.traces.file import load
from tests.unit.traces.test_doubtful_logs import path, read  # noqa: F401

# ruff: noqa: F811

OPEN = 'openat(AT_FDCWD, "/dev/ttyUSB0", O_RDWR) = 3\n'


@pytest.mark.parametrize(
    "copy",
    ["dup(3) = 5", "dup2(3, 5) = 5", "dup3(3, 5, 0) = 5", "fcntl(3, F_DUPFD_CLOEXEC, 0) = 5"],
)
def test_strace_follows_a_copy_of_the_descriptor(read, copy):
    log = f'{OPEN}{copy}\nwrite(5, "a", 1) = 1\nread(3, "b", 9) = 1\nclose(3) = 0\n'
    log += 'read(5, "c", 9) = 1\ndup2(1, 5) = 5\nwrite(5, "no", 2) = 2'
    assert read(log) == ["tx 61", "rx 62", "rx 63"]


def test_strace_keeps_each_processs_descriptors_apart(read):
    log = f"""{OPEN}clone(child_stack=NULL, flags=SIGCHLDstrace: Process 8 attached
, child_tidptr=0x7f2c22671e50) = 8
[pid 7] read(3,  <unfinished ...>
[pid 8] dup2(3, 1) = 1
[pid 8] close(3) = 0
[pid 8] openat(AT_FDCWD, "/etc/motd", O_RDONLY) = 3
[pid 8] read(3, "no", 9) = 2
[pid 8] write(1, "a", 1) = 1
[pid 8] +++ exited with 0 +++
<... read resumed>"b", 9) = 1
write(1, "no", 2) = 2"""
    assert read(log) == ["tx 61", "rx 62"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("     0.000000 ", "     0.250000 "),
        ("7         0.000000 ", "7         0.250000 "),
        ("[pid     7<my app>]      0.000000 [   1] ", "[pid     7<my app>]      0.250000 [   0] "),
        ("7<app> 10:00:00.000 [00007fd7b9f0aa70] ", "7<app> 10:00:00.250 [00007fd7b9f0a9cd] "),
        ("10:00:00.000000 (+     0.000000) ", "10:00:00.250000 (+     0.250000) "),
        ("1935300000.500000000 ", "1935300000.750000000 "),
    ],
)
def test_what_straces_options_put_before_a_call(path, first, second):
    path.write_text(f'{first}write(3, "a", 1) = 1\n{second}read(3, "b", 9) = 1')
    assert [tuple(event.values()) for event in load(path)[1]] == [
        (0, "tx", "61"),
        (0.25, "rx", "62"),
    ]


def test_straces_dump_completes_a_string_that_it_has_cut(read):
    dump = f" | 00000  {'61 62 30 31':49} ab01{' ' * 12} |"
    assert read(f'{OPEN}read(3, "a"..., 9) = 4\n{dump}') == ["rx 61623031"]


@pytest.mark.parametrize(
    "line", ["sendfile(3, 4, NULL, 9) = 9", 'write(3, "b", 1hello', 'hello write(3, "b", 1) = 1']
)
def test_strace_names_a_transfer_that_it_does_not_show(read, line):
    with pytest.raises(Error, match=r"line 3 .* looks like data"):
        read(f'{OPEN}read(3, "a", 9) = 1\n{line}')


def test_spy_gives_the_modem_lines_that_the_program_read(path):
    spy = FormatHexdump(log := io.StringIO(), color=False)
    spy.control("CD", "inactive")
    spy.tx(b"ATD1\r")
    for level in ("inactive", "active", "active"):
        spy.control("CD", level)
    spy.rx(b"")
    spy.rx(b"41 42 ")
    path.write_text(log.getvalue())
    events = [tuple(event.values())[1:] for event in load(path)[1]]
    assert events == [("dcd", 0), ("tx", b"ATD1\r".hex()), ("dcd", 1), ("rx", b"41 42 ".hex())]


def test_pymodbus_shows_its_buffer_as_it_grows(read):
    log = """DEBUG base:87 Processing: 0x1 0x83
        DEBUG rtu:83 Short frame: 0x1 0x83 wait for more data
        DEBUG base:87 Processing: 0x1 0x83 0x2 0xc0 0xf1
        DEBUG base:87 Processing: 0x1
        DEBUG rtu:83 Short frame: 0x1 wait for more data
        ERROR transaction:151 No response received after 1 retries, continue with next request"""
    assert read(log) == ["request", "rx 0183", "rx 02c0f1", "request", "rx 01", "request"]


def test_pymodbuss_transport_shows_what_it_had_before_too(read):
    log = """DEBUG transport:357 send: 0x1 0x3
        DEBUG transport:308 recv: 0x1 extra data: 
        DEBUG base:87 Processing: 0x1
        DEBUG transport:316 extra:  unexpected data: 0x1
        DEBUG transport:308 recv: 0x83 0x2 extra data: 0x1"""  # noqa: W291
    assert read(log) == ["tx 0103", "rx 01", "rx 8302"]


def test_pytest_reserial(read):
    log = """{"test_a": {"rx": "/wE=", "tx": "AQI="}}
        {"b[x]": {"rx_encoding": "utf-8", "tx_encoding": "utf-8", "rx": "AQI=", "tx": "\\u00e9"}}
        {"test_c": {"rx": [1, 255], "tx": []}}"""
    assert read(log.splitlines()[0]) == read(log, only="test_a") == ["rx ff01", "tx 0102"]
    assert read(log, only="b[x]") == [f"rx {b'AQI='.hex()}", "tx c3a9"]
    assert read(f"```json\n[\n{log.splitlines()[0]}\n]\n```") == ["rx ff01", "tx 0102"]
    assert read(log, only="test_c") == ["rx 01ff"]
    with pytest.raises(Error, match=r"it has 3 tests, such as 'test_a'.*--only"):
        read(log)
