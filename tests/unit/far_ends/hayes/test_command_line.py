"""V.250, clause 5: the syntax of command lines."""

import pytest

from fusetty.far_ends.modem.hayes.command_line import Command, CommandError, Form, LineReader, parse


def bodies(data, terminator=13, editor=8):
    reader = LineReader()
    return [body for byte in data if (body := reader.feed(byte, terminator, editor)) is not None]


@pytest.mark.parametrize(
    ("data", "wanted"),
    [
        (b"ate0\r", ["E0"]),
        (b"\xc1\xd4\xc5\x8d", ["E"]),  # the eighth bit is ignored
        (b"E0\rA T\rA\rT\r", []),
        (b"x" * 999 + b"+++AATZ\r\nAT\r", ["Z", ""]),
        (b"A/", [""]),
        (b"ATZ\r\nA/junk a/", ["Z"] * 3),
        (b"ATA/\r", ["A/"]),
        (b"ATE1\b0\r", ["E0"]),
        (b"ATE \b0\r", ["E0"]),
        (b"AT\b\bATZ\r", ["Z"]),
        (b"AT" + b"E" * 300 + b"\b" * 299 + b"\r", ["E"]),
    ],
)
def test_lines(data, wanted):
    assert bodies(data) == wanted


def test_the_terminator_is_looked_for_first_and_then_the_editor():
    assert bodies(b"ATZ!", ord("!"), ord("!")) == ["Z"]
    assert bodies(b"ATEZV\r", editor=ord("Z")) == ["V"]


def test_a_line_that_is_too_long_runs_nothing():
    assert len(list(parse(*bodies(b"AT" + b"E" * 255 + b"\r")))) == 255
    with pytest.raises(CommandError):
        next(parse(*bodies(b"AT" + b"E" * 256 + b"\r")))


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        (" E 0\n& C\x01 1V", [("E", "0"), ("&C", "1"), ("V",)]),
        (
            "S007=0010S0?S2=E",
            [("S7", "0010", Form.SET), ("S0", "", Form.READ), ("S2", "", Form.SET), ("E",)],
        ),
        ("E+GMI;+IPR?;V", [("E",), ("+GMI",), ("+IPR", "", Form.READ), ("V",)]),
        ("+IFC = , 1;+ICF=?;", [("+IFC", ",1", Form.SET), ("+ICF", "", Form.TEST)]),
        ("DT1 2,H", [("D", "T1 2,H")]),
        ("D1;H", [("D", "1;"), ("H",)]),
    ],
)
def test_commands(body, wanted):
    assert list(parse(body)) == [Command(*each) for each in wanted]


@pytest.mark.parametrize(
    "body", ["%", "&", "&1", "S", "S0", "S=1", "S0=1 0", "+", "+1", "+GMI?E", "+" + "A" * 17, ";"]
)
def test_mistakes(body):
    with pytest.raises(CommandError):
        next(parse(body))
