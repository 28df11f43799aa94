import codecs

import pytest

from fusetty import Error
from fusetty.model.config.options import choose_config
from fusetty.model.config.read import read_file, read_text
from fusetty.model.config.schema import DEFAULT
from tests.rig import Rig

SAMPLE = """\
version = 1
profile = "full"
pacing = false

[ports.gps]
settings = "4800 raw -echo"
faults = { drop_rate = 0.5, seed = 3 }
mode = "0666"
adapter = "ftdi"
usb = { vid = 0x2341, product = "Board" }
format = "4800 8N1"

[ports.host]
profile = "coherent"
rs485 = { delay_after_send = 0.002 }

[[cables]]
type = "rs485"
ports = ["gps", "host"]
echo = true

[consoles.ttyc1]
profile = "minix"
settings = "rows 50"

[ptys]
settings = "iutf8"
"""


def test_every_key_has_its_effect():
    rig = Rig(SAMPLE, profile="full")
    gps, host = rig.status("gps"), rig.status("host")
    assert (gps["settings"]["format"], gps["faults"]["drop_rate"]) == ("4800 8N1", 0.5)
    assert (gps["profile"], host["profile"], rig.status("ttyc1")["profile"]) == (
        "full",
        "coherent",
        "minix",
    )
    assert (rig.node("gps").mode, host["wiring"]) == (0o666, "rs485 bus with gps")
    assert rig.filesystem.ports["host"].uart.rs485 == (3, 0, 2)
    assert rig.filesystem.consoles["ttyc1"].terminal.window[:4] == b"\x32\0\x50\0"
    assert rig.pty()[1].settings().iflag & 0x4000
    assert "tty00" not in rig.filesystem.ports


def test_a_port_has_its_own_adapter_or_else_the_mounts(tmp_path):
    (tmp_path / "c.toml").write_text(
        """
        adapter = 16550
        ports.a = { adapter = "CDC_ACM", usb = { vid = "2341", serial = "x=True" } }
        ports.b = { usb = { pid = 7 }, format = "1200 7E1" }
        ports.c = { format = "Auto" }
        """
    )
    config = choose_config(tmp_path / "c.toml", None, True, "ftdi")
    assert [config.adapter_of(port).name for port in "abc"] == ["cdc-acm", "ftdi", "ftdi"]
    a, b, c = map(config.usb_of, "abc")
    assert (a.vid, a.serial, b.vid, b.pid, c.pid) == (0x2341, "x=True", 0x0403, 7, 0x6001)
    assert b.serial != c.serial
    assert (str(config.ports["b"].format), config.ports["c"].format) == ("1200 7E1", None)
    with pytest.raises(Error, match="the 16550 adapter is not on USB"):
        choose_config(tmp_path / "c.toml", None, True)


@pytest.mark.parametrize(
    ("line", "name"),
    [("adapter = \u201cftdi\u201d", "quotation mark"), ("version =\xa01", "no-break space")],
)
def test_a_character_that_only_looks_plain_is_named(line, name):
    with pytest.raises(Error, match=f"line 2 is not valid TOML: .*{name}"):
        read_text(f"\n{line}")


def test_a_file_with_no_ports_keeps_the_usual_four():
    assert read_text("") == DEFAULT


def test_arguments_win_over_the_top_level(tmp_path):
    (tmp_path / "c.toml").write_text(SAMPLE)
    config = choose_config(tmp_path / "c.toml", "HPUX", True)
    assert (config.dialect.name, config.pacing, config.ports["host"].dialect.name) == (
        "hpux",
        False,
        "coherent",
    )


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + SAMPLE.encode(),
        SAMPLE.encode("utf-16"),
        SAMPLE.replace("\n", "\r\n").encode(),
        SAMPLE.replace("\n", "\r").encode(),
        SAMPLE.upper()
        .replace("0X", "0x")
        .replace(".GPS", ".gps")
        .replace(".HOST", ".host")
        .encode(),
        SAMPLE.replace("drop_rate", "Drop-Rate").replace("false", "False").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "c.toml").write_bytes(raw)
    assert repr(read_file(tmp_path / "c.toml")).lower() == repr(read_text(SAMPLE)).lower()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ports", "not valid TOML"),
        ("prots = 1", "top level: unknown key 'prots'"),
        ("version = 2", "version: this fusetty reads version 1, not 2"),
        ('profile = "bsd"', "profile: unknown profile 'bsd'; use linux, full, coherent"),
        ('pacing = "no"', "pacing: 'no' is not true or false"),
        (
            '[ports.a]\nsettings = "9600 -ecko"',
            "ports.a.settings: unknown setting '-ecko'; did you mean echo",
        ),
        ("[ports.a]\nsettings = 9600", "ports.a.settings: 9600 is not text in quotes"),
        ("[ports.a]\nmode = 660", "ports.a.mode: 660 is not a file mode"),
        ("[ports.a]\nfaults = {seed = 1.5}", "ports.a.faults: seed is 1.5; use a whole number"),
        ('adapter = "max3100"', "adapter: unknown adapter 'max3100'; use ideal, 16550, ftdi"),
        ("[ports.a]\nusb = {vendor = 1}", "ports.a.usb: unknown key 'vendor'; use vid, pid"),
        ("[ports.a]\nusb = {vid = 0x10000}", "ports.a.usb: vid is 0x10000; use a number from"),
        ("[ports.a]\nusb = {pid = true}", "ports.a.usb: pid is True; use a number from"),
        ("[ports.a]\nusb = {serial = 77}", "ports.a.usb: serial is 77; use text in quotes"),
        ('[ports.a]\nusb.product = "a\\u0000"', "ports.a.usb: product holds a NUL"),
        (f'[ports.a]\nusb.product = "{"x" * 127}"', "product is longer than USB's limit of 126"),
        ("[ports.a]\nadapter = 16550\nusb.vid = 1", "ports.a.usb: the 16550 adapter is not on"),
        ("[ports.a]\nusb.vid = 1", "ports.a.usb: the ideal adapter is not on USB"),
        ('[ports.a]\nadapter = 16550\nsettings = "230400"', "takes speeds of 1 to 116352"),
        ('[ports.a]\nadapter = "ftdi"\nsettings = "cs6"', "ftdi adapter has no 6-bit"),
        ('[ptys]\nadapter = "ftdi"', "ptys: unknown key 'adapter'"),
        ('[ports.a]\nformat = "fast"', "ports.a.format: 'fast' is not"),
        ('[cables]\nports = ["tty00", "tty01"]', "begin each with [[cables]]"),
        ("[cables]\n[cables]", "begin each with [[cables]]"),
        ("[[ports.a]]", "write [ports.a], in single brackets"),
        ("[[ptys]]", "write [ptys], in single brackets"),
        ('[[ports]]\nname = "a"', "a table of its own, as [ports.NAME]"),
        ('[ports]\nadapter = "ftdi"', "ports.adapter: this key belongs to one port"),
        ("[ports.a.settings]", "ports.a.settings: this is a table; write settings ="),
        ('[[cables]]\nports = "tty00, tty01"', "is one text; write a list"),
        ("[ports.a]\n[ports.A]", "ports: 'A' is given twice"),
        ("[ports.ptmx]", "ports.ptmx: that name belongs to a node"),
        ('[ports."../x"]', "a name is 1 to 64 letters"),
        ('[[cables]]\nports = ["tty00", "x"]', "cables[1].ports: unknown port 'x'"),
        (
            '[[cables]]\nports = ["tty00"]',
            "cables[1].ports: a null-modem cable takes 2 ports, not 1",
        ),
        ('[[cables]]\nports = ["tty00", "tty00"]', "cables[1]: tty00 is plugged in twice"),
        (
            '[[cables]]\nports = ["tty00", "tty01"]\necho = true',
            "cables[1].echo: a null-modem cable has no",
        ),
        ('[[cables]]\npins = ["tty00.tx -> tty01.cts"]', "cables[1].pins: tx cannot drive 'cts'"),
        ('[[cables]]\npins = ["tty00.rts->tty01.cts", "tty02.dtr->tty01.cts"]', "has two drivers"),
        ("".join(f"[ports.p{n}]\n" for n in range(1025)), "more than the limit of 1024"),
        ("#" * (1 << 20) + "\n", "larger than 1 MiB"),
        ("# caf\xe9", "line 1 is not UTF-8 text"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_names_the_file_the_key_and_the_cause(tmp_path, text, message):
    (tmp_path / "c.toml").write_bytes(text.encode("latin-1"))
    with pytest.raises(Error) as caught:
        read_file(tmp_path / "c.toml")
    assert str(caught.value).startswith(f"{tmp_path}/c.toml: ")
    assert message in str(caught.value)
