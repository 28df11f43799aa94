"""What a responder file means, and what its mistakes are told."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fusetty
from fusetty.far_ends.responder.file import patterns, read, spell
from fusetty.far_ends.responder.file.description import parse
from fusetty.model.config.toml import line_of

SAMPLES = sorted((Path(__file__).parents[3] / "released").glob("responder-v1*.toml"))
HEAD = 'version = 1\nterminator = "\\n"\n'
VALUES = 'values = { n = 5, x = 0.5, word = "a", on = false }\n'


def described(text):
    return parse(text.encode(), "d.toml")


def sent(message, more=VALUES):
    file = described(f"{HEAD}greeting = {message}\n{more}")
    values = {name: each.initial for name, each in file.values.items()}
    return file.greeting[0].fill(values, ())


def heard(line, request):
    return described(f"{HEAD}{VALUES}[[reply]]\n{line}").rules[0].request.match(request)


@pytest.mark.parametrize(
    "message, data",
    [
        ('"${n} ${x} ${word} ${on}"', b"5 0.5 a 0"),
        ('"${n:04d}|${n:02X}|${x:+.2E}|${word:>3}|${n:.1f}"', b"0005|05|+5.00E-01|  a|5.0"),
        ("""'{"t":${n},"a":{"b":1}}'""", b'{"t":5,"a":{"b":1}}'),
        ('"\\u2009\u2013"', "\u2009\u2013".encode()),
        ('"$${n}°\\u0002"', b"$5\xc2\xb0\x02"),
        ('"""\nX=TRUE\n[ False ]"""', b"X=TRUE\n[ False ]"),
        ('{ hex = "0x01, 0X0a:FF0b\\n${n:u16le}${word}" }', b"\x01\x0a\xff\x0b\x05\x00a"),
        ('{ HEX = "${x:f32le} ${n:i24be}" }', b"\0\0\0\x3f\0\0\x05"),
    ],
)
def test_messages(message, data):
    assert sent(message) == data


@given(st.binary() | st.text('ab${}"\\rn\r\n\x7f=True').map(str.encode), st.booleans())
def test_any_bytes_can_be_spelt(data, as_hex):
    assert sent(spell(data, as_hex), more="") == data


@pytest.mark.parametrize(
    "table, message, form, checksum",
    [
        # The check values of the CRC catalogue
        ('kind = "CRC-16/MODBUS"', b"123456789", "u16be", "4b37"),
        ('kind = "crc32"', b"123456789", "u32be", "cbf43926"),
        ('kind = "CRC-8/MAXIM"', b"123456789", "u8", "a1"),
        # MH-Z19, Modbus ASCII, XBee, PMS5003 and u-blox
        ('kind = "SUM-8/NEGATED", skip_first = 1', "ff01860000000000", "u8", "79"),
        ('kind = "SUM-8/NEGATED"', "1103006b0003", "u8", "7e"),
        ('kind = "SUM-8/INVERTED", skip_first = 3', "7e000408014e49", "u8", "5f"),
        ('kind = "SUM-16"', "424de10001", "u16be", "0171"),
        ('kind = "UBX", skip_first = 2', "b5620a040000", "u16be", "0e34"),
    ],
)
def test_checksums(table, message, form, checksum):
    message = message if isinstance(message, str) else message.hex()
    data = sent(f'{{ hex = "{message} ${{checksum:{form}}}" }}', f"checksum = {{ {table} }}")
    assert data.hex() == message + checksum


@pytest.mark.parametrize(
    "line, request_, values",
    [
        ('to = "S ${n},${x}"', b"S -7,1e3", {"n": -7, "x": 1000}),
        ('to = "S ${n}"', b"S 1.5", None),
        ('to = "S ${n}"', b"S 1_0", None),
        ('to = "S ${n:.1f}"', b"S 12.0", {"n": 12}),
        ('to = "S ${x}"', b"S nan", None),
        ('to = "${n:02X}${word}"', b"1FAB\xff", {"n": 31, "word": "AB\udcff"}),
        ('to = "${n:3d}|"', b"  7|", {"n": 7}),
        ('to = "${n}=${n}"', b"1=2", None),
        ('to = "E${on}"', b"E1", {"on": True}),
        ('to = "a.c${n}"', b"abc1", None),
        ('to = { hex = "01 ${n:u16be}" }', b"\x01\x0a\x00", {"n": 0xA00}),
        (r"pattern = '\xAA.(?P<n>\d+)?'", b"\xaa\n", {}),
        (r"pattern = 'S(?P<n>.*)'", b"S" + b"9" * 5000, None),
        (r"pattern = 'S'", b"SS", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_requests(line, request_, values):
    asked = heard(line, request_)
    assert (asked and asked.values) == values and (not asked or asked.is_in_range)


@pytest.mark.parametrize("request_", [b"2 1", b"1 1e999"])
def test_values_that_no_declaration_allows(request_):
    assert not heard('to = "${on} ${x}"', request_).is_in_range


@pytest.mark.parametrize(
    "line", ["pattern = '(a|aa|.)+(?<!b)'", 'to = "' + "${word}a" * 20 + '${n}b"']
)
def test_a_pattern_cannot_stall_us(monkeypatch, line):
    monkeypatch.setattr(patterns, "TIME_LIMIT", 0.02)
    with pytest.raises(fusetty.Error, match=r"line 5: reply\[1\].*took more than 0.02 s"):
        heard(line, b"a" * 500 + b"b")


def test_a_value_that_outgrows_its_format_names_the_line():
    (template,) = described(f'{HEAD}{VALUES}greeting = "${{n:u8}}"').greeting
    with pytest.raises(fusetty.Error, match=r"line 4: greeting: 256 does not fit.*min and a max"):
        template.fill({"n": 256}, ())


REPLY = HEAD + VALUES + '[[reply]]\nto = "A"\n'
# ruff: noqa: E501
MISTAKES = [
    ("", "line 1: a responder file begins with version = 1"),
    ("new = 1\nversion = 2", "line 2: version: this fusetty reads version 1; upgrade it"),
    (HEAD + "greting = 1", "line 3: greting: unknown key 'greting'; use version, "),
    (HEAD + "silence = '4 ms'", "line 3: silence: expected a number of seconds from"),
    (HEAD + "format = '9600 9Z1'", "line 3: format: "),
    (HEAD + "[frame]\nsize = 3", "line 2: terminator: this and [frame] both say"),
    (HEAD + "unsolicited = 'RING'", "line 3: unsolicited: expected a list of replies"),
    (HEAD + "greeting = '${0}'", "line 3: greeting: there is no group 0"),
    (HEAD + "[checksum]\nkind = 'CRC-16/MODBOS'", "line 4: checksum.kind: unknown checksum"),
    (HEAD + "[values]\nv = { initial = 5, max = 3 }", "values.v.initial: expected a whole number up to 3"),
    (HEAD + "[values.v]\nmin = 1", "line 3: values.v: the key initial is missing"),
    (HEAD + "[values]\nv = [1]", "line 4: values.v: expected a number, text, true or false"),
    (HEAD + "[reply]\nto = 'A'", "line 3: reply: expected [[reply]], in double brackets"),
    (HEAD + "[reply]\n[reply]", "begin each with [[reply]]"),
    (HEAD + "[[stream]]\nevery = 1", "line 3: stream[1]: the key send is missing"),
    ("version = 1\nterminator = '\\r'", 'line 2: terminator: this ends in a backslash and a letter; write "\\r"'),
    ("version = 1\ndefault = 'x'", "line 2: default: this needs to know where a request ends"),
    ("version = 1\n[[reply]]\npattern = 'x'", "line 3: reply[1].pattern: this needs to know"),
    ("version = 1\n[frame]\nsize = 1\nlength_at = 0\nlength_format = 'u16'", "line 5: frame.length_format: expected u8"),
    ("version = 1\n[modbus]\ncoils = {}", "line 3: modbus.coils: expected this key to be a unit's address"),
    ("version = 1\n[modbus.1.coils]\n0 = 1\n7 = [1, 5]", "line 4: modbus.1.coils.7: a value in coils is 5"),
    (REPLY + "default = 'x'", "line 6: reply[1].default: this key is for the whole file; move it"),
    (REPLY + "send = 'O\u00a0K'", "line 6: reply[1].send: it holds U+00A0 (no-break space)"),
    (HEAD + "values.a = 'x\u200b'", "line 3: values.a: it holds U+200B"),
    (REPLY + "[[reply]]\nto = 'V \u22125'", "line 7: reply[2].to: it holds U+2212 (minus sign)"),
    (HEAD + "'a'.b." * 20000 + "c = 1", "a key in it has more than 32 parts"),
    (REPLY + 'send = "\\u00ff"', 'line 6: reply[1].send: \\u00ff would be two bytes in UTF-8; write { hex = "FF" }'),
    (REPLY + "send = '\\r\\nOK'", "line 6: reply[1].send: in single quotes, \\r is no escape"),
    (HEAD + "[[reply]]\npattern = '5[°C]'", "line 4: reply[1].pattern: a pattern matches bytes"),
    (HEAD + "checksum.kind = 'XOR-8'", "line 3: checksum: no message uses it"),
    ("version = 1\nframe.size = 2\n[[reply]]\nto = 'abc'", "line 4: reply[1].to: this is not one whole frame"),
    (REPLY + "send = 6", 'line 6: reply[1].send: expected "text" or { hex = "01 02" }'),
    (REPLY + "send = [0x01, 0x02]", "line 6: reply[1].send[1]: expected"),
    (REPLY + "send = { hex = '1 2' }", "reply[1].send.hex: '1' is not hex"),
    (REPLY + "send = { hex = '${n}' }", "in hex, a number needs a format"),
    (REPLY + "send = { hex = '01', pause = 1 }", "a step does one thing"),
    (REPLY + "send = { do = 'explode' }", "unknown action 'explode'; use unplug, plug"),
    (REPLY + "send = { dcd = 'low' }", 'send.dcd: expected true, false or "auto"'),
    (REPLY + "send = { set = { n = 'x' } }", "send.set.n: expected a whole number, found 'x'"),
    (REPLY + "send = '${m}'", "unknown value 'm'; use n, x, word, on"),
    (REPLY + "send = '${n'", "lacks its closing brace"),
    (REPLY + "send = '{x:.2f}'", "{x:.2f} lacks its dollar sign"),
    (REPLY + "send = '${n:999999999d}'", "unknown format"),
    (REPLY + "send = '${x:d}'", "0.5 does not fit the format d"),
    (REPLY + "send = '${x:u8}'", "u8 is for whole numbers"),
    (REPLY + "send = '${n.__class__}'", "unknown value"),
    (REPLY + "send = '${checksum}'", "needs a table [checksum]"),
    (REPLY + 'send = "\\d"', "line 6, column 11); put a pattern in single quotes, and write a byte"),
    (REPLY + "send = 'a'\nturns = ['b']", "line 7: reply[1].turns: send and turns both"),
    (REPLY + "error = 'a'", "line 6: reply[1].error: this is for a value out of range"),
    (REPLY + "[[reply]]\nto = { hex = '41' }", "line 7: reply[2].to: line 5 answers this request already; use turns"),
    (REPLY + "[[reply]]\nto = 'A'\nwhen.on = true", "put a reply that has when first"),
    (REPLY + '[[reply]]\nto = "B\\n"', "line 7: reply[2].to: this holds the terminator"),
    (REPLY + "[[reply]]\nsend = 'B'", "line 6: reply[2]: a reply has either to or pattern"),
    (REPLY + "[[reply]]\npattern = '('", "reply[2].pattern: this is not a regular expression"),
    (REPLY + "[[reply]]\npattern = '(?P<m>.)'", "unknown value 'm'"),
    (REPLY + "[[reply]]\npattern = '((a{999}){999})?'", "its counts come to more than 4096"),
    (REPLY + f"[[reply]]\npattern = '{'(' * 2000}{')' * 2000}'", "not a regular expression"),
]  # fmt: skip


@pytest.mark.parametrize("text, complaint", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_told_where_it_is(text, complaint):
    with pytest.raises(fusetty.Error, match=r"^d\.toml[,:] ") as caught:
        described(text)
    assert complaint in str(caught.value)


def test_lines_are_found_past_text_that_looks_like_keys():
    text = """# [[reply]] isn't here
    [[ "reply" ]]  # it's = here
    send = ['''
    [[reply]]
    to = 1''', "]",
      { a = 1 }]
    to = 2
    [[reply]]
    [reply.when]
    'a.b' . c = 3"""
    paths = [("reply", 0, "send", 2), ("reply", 0, "to"), ("reply", 1), ("reply", 1, "when", "a.b")]
    assert [line_of(text, path) for path in paths] == [3, 7, 8, 10]


def test_files_that_cannot_be_read(tmp_path):
    with pytest.raises(fusetty.Error, match="No such file or directory; check the path"):
        read(tmp_path / "none.toml")
    with pytest.raises(fusetty.Error, match="larger than 4 MiB"):
        read("/dev/zero")


ODD_VALUES = ["1", "-1", "nan", "1e999", "9" * 400, "true", "''", "[]", "[[1]]", "{}", "{ a = 1 }"]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_no_value_in_any_place_gets_past_the_checks_to_crash(sample):
    lines, refused = sample.read_text().splitlines(), 0
    for number, line in enumerate(lines):
        for value in [*ODD_VALUES, "1979-05-27"] if " = " in line else ():
            changed = f"{line.partition(' = ')[0]} = {value}"
            try:
                described("\n".join([*lines[:number], changed, *lines[number + 1 :]]))
            except fusetty.Error as error:
                assert str(error).startswith("d.toml, line ")
                refused += 1
    assert refused > len(lines)
