"""V.250, clauses 5.6 to 6.2: carrying commands out, responses, and parameters."""

import random

import pytest

from fusetty.model.framing import Framing
from tests.unit.far_ends.hayes.bench import CONNECT, ERROR, OK, Bench, online


def text(*lines):
    return b"".join(b"\r\n%s\r\n" % line.encode() for line in lines) + OK


@pytest.mark.parametrize(
    "body",
    [
        "",
        "Q0 V1 E0 S0=0 &C1 &D2 +FCLASS=0",  # wvdial's
        "S7=45 S0=0 L1 V1 X4 &c1 E0 Q0",  # minicom's
        "&F1E0 B0 N1 W2 Y0 &K3 &Q5 &S0 M3 S11=55 S95=47 &W",
        "PT",
        "+GMI=?;+GMM=?;+GMR=?;+GCAP=?",
        "E0000000",
    ],
)
def test_accepted(body):
    assert Bench().at(body) == OK


@pytest.mark.parametrize(
    "body",
    [
        "E2",
        "Q2",
        "V2",
        "X5",
        "L4",
        "M4",
        "&C2",
        "&D4",
        "&S2",
        "&K6",
        "&Q1",
        "&F2",
        "&W2",
        "Z2",
        "H2",
        "O2",
        "A0",
        "P1",
        "T0",
        "C",
        "G",
        "&A",
        "E?",
        "S256?",
        "S0=256",
        "S3=128",
        "S4=128",
        "S5=128",
        "S6=1",
        "S6=11",
        "S7=0",
        "S10=0",
        "+GMI?",
        "+GMI=1",
        "+GSN",
        "+IPR",
        "+IPR=1,2",
        "+IPR=A",
        "+IPR=20000001",
        "+ICF=7",
        "+ICF=0,4",
        "+IFC=4",
        "+IFC=0,3",
        "+IFC=0,0,0",
        "+FCLASS=1",
        "+FCLASS=0E0",
        "+MS=V34",
        "+ES=3",
        "+NOSUCH=?",
    ],
)
def test_refused(body):
    assert Bench().at(body) == ERROR


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("+GMI;+GMM;I", text("fusetty", "fusetty modem", "fusetty modem")),
        ("+GCAP", text("+GCAP: +FCLASS, +MS")),
        ("+FCLASS?;+FCLASS=?", text("0", "0")),
        ("+IPR?;+ICF?;+IFC?", text("+IPR: 0", "+ICF: 0,3", "+IFC: 2,2")),
        ("+ICF=?;+IFC=?", text("+ICF: (0-6),(0-3)", "+IFC: (0-3),(0-2)")),
        ("+MS=DIRECT,0;+MS?;+MS=?", text("+MS: DIRECT,0", "+MS: (DIRECT),(0-1)")),
        ("+IFC=,1;+IFC?;&K4+IFC?", text("+IFC: 2,1", "+IFC: 1,1")),
        ("S0?S3?S4?S5?S6?S8?", text("000", "013", "010", "008", "002", "002")),
        ("S0=5S0=S0?", text("000")),
        ("V0S0?", b"000\r\n0\r"),
        ("V0V7", b"4\r"),
        ("Q1S0?Q7", b"\r\n000\r\n"),
        ("S3=30S4=31I", b"\x1e\x1ffusetty modem\x1e\x1f\x1e\x1fOK\x1e\x1f"),
        ("V0S3=30", b"0\x1e"),
        ("V0Q1Z", OK),
        ("V0Q1&F", OK),
    ],
)
def test_responses(body, wanted):
    assert Bench().at(body) == wanted


@pytest.mark.parametrize("name", ["+GMI", "+GMM", "+GMR", "+GCAP"])
def test_no_identification_looks_like_a_result(name):
    information = Bench("V0").at(name).removesuffix(b"0\r")
    assert information.endswith(b"\r\n") and b"0\r" not in information


def test_an_error_ends_the_line_and_changes_nothing_of_its_own():
    modem = Bench()
    assert modem.at("S0=1+IFC=0,9;S0=2") == ERROR
    assert modem.at("S0?+IFC?") == text("001", "+IFC: 2,2")


def test_s3_and_s5_end_and_edit_later_lines():
    modem = Bench("S5=35S3=33")
    assert (modem.type(b"ATV7#0\r"), modem.type(b"!")) == (b"", b"0!")


def test_echo_is_as_received():
    assert Bench("E1").type(b"\xe1t\r") == b"\xe1t\r" + OK


def test_z_restores_what_was_stored_and_f_the_factorys():
    modem = Bench("S0=1&W0S0=2&W1S0=3")
    assert modem.at("ZS0?Z1S0?&FS0?") == text("001", "002", "000")


@pytest.mark.parametrize(("body", "dcd"), [("&C0", True), ("&C0&F", False), ("&C0Z", False)])
def test_dcd_follows_its_parameter_at_once(body, dcd):
    assert Bench(body).lines["dcd"] == dcd


def test_dsr_under_s1_shows_a_call():
    assert (Bench("&S1").lines["dsr"], online("&S1").lines["dsr"]) == (False, None)


@pytest.mark.parametrize(
    ("body", "format"),
    [
        ("+IPR=19200", "19200 8N1"),
        ("+ICF=5,1;+IPR=134", "134.5 7E1"),
        ("+IPR=300;+ICF=1", "300 8N2"),
    ],
)
def test_a_fixed_format_begins_after_the_result(body, format):
    modem = Bench()
    modem.at(body)
    assert modem.last == [OK, ("format", format)]
    assert (modem.at("+IPR=;+ICF?").split(b",")[0], modem.format) == (b"\r\n+ICF: 0", None)


def test_a_format_of_its_own_is_the_factorys():
    modem = Bench(switches=Framing.parse("2400 7O1"))
    assert modem.at("+IPR?;+ICF?;+IPR=300") == text("+IPR: 2400", "+ICF: 5,0")
    assert modem.format == "300 7O1"
    modem.at("Z")
    assert modem.format == "2400 7O1"


def test_reports_come_before_connect_and_have_no_numbers():
    reports = b"+MCR: DIRECT", b"+MRR: 9600", b"+ILRR: 9600"
    modem = Bench("+MR=1;+ILRR=1")
    assert modem.at("D1") == b"".join(b"\r\n%s\r\n" % each for each in reports) + CONNECT
    assert Bench("V0+ILRR=1").at("D1") == b"+ILRR: 9600\r\n1\r"


@pytest.mark.parametrize("seed", range(10))
def test_anything_may_happen(seed):
    rng, other = random.Random(seed), Bench()
    modem = Bench(book={"1": other.call, "2": "BUSY"}, clock=other.clock)
    other.book["1"] = modem.call
    words = [
        "D1",
        "D1",
        "D2",
        "D3",
        "D;",
        "A",
        "O",
        "H",
        "H1",
        "Z",
        "&F",
        "&D1",
        "&D3",
        "&K4",
        "S0=1",
        "S12=0",
        "S7=1",
        "X0",
        "+IPR=300",
        ";",
        "=",
        "9",
        "@",
    ]
    for _ in range(400):
        bench = rng.choice((modem, other))
        rng.choice(
            (
                *[lambda bench=bench: bench.at("".join(rng.choices(words, k=2)), 0)] * 4,
                lambda bench=bench: bench.type(rng.choice((b"+++", b"\x13", rng.randbytes(9))), 0),
                lambda bench=bench: bench.set_dtr(rng.random() < 0.7),
                lambda bench=bench: bench.set_rts(rng.random() < 0.7),
                lambda bench=bench: bench.call.incoming(bytes),
                bench.call.lose_carrier,
            )
        )()
        bench.wait(rng.choice((0, 0.2, 2)))
    for bench in (modem, other):
        bench.call.hang_up()
    modem.wait(60)
    assert modem.type(b"\rAT&F\r").endswith(OK) and not modem.lines["dcd"]
