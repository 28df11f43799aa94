"""The keys of a whole USB device, and of a user's own udev rule."""

import grp
import json

import pytest

from fusetty.errors import Error
from fusetty.model.config.read import read_text
from fusetty.model.config.rule import Rule


def settled(*ports, adapter="cdc-acm"):
    """The ports are called a, b and so on."""
    tables = (f"[ports.{name}]\n{keys}\n" for name, keys in zip("abcdefgh", ports, strict=False))
    return read_text(f'adapter = "{adapter}"\n' + "".join(tables)).with_adapter(None)


def on(device, more=""):
    return f'usb = {{ device = "{device}"{more and ", "}{more} }}'


def test_the_ports_of_a_device_share_what_any_of_them_says():
    config = settled(
        on("pico", "vid = 0x2e8a"), on("other"), on(" Pico", 'Interface-Name = "x"'), ""
    )
    assert config.ports_with("c") == ["a", "c"]
    assert config.usb_of("a") == config.usb_of("c") and config.usb_of("c").vid == 0x2E8A
    assert len({config.usb_of(port).serial for port in "abcd"}) == 3


@pytest.mark.parametrize(
    ("ports", "cause"),
    [
        (
            [on("p", "pid = 5"), on("p"), on("p", 'pid = "0006"')],
            "ports.c.usb: pid is 0x0006, but a on the same device 'p' has 0x0005",
        ),
        ([on("p", 'serial = "1"'), on("p", 'serial = ""')], "serial is '', but a on"),
        ([on("p"), 'adapter = "ftdi"\n' + on("p")], "adapter is 'ftdi', but a .* 'cdc-acm'"),
        (
            ['adapter = "ftdi"\n' + on("p")] * 2,
            "ports.b.usb: .* 2 ports, and the ftdi .* at most 1",
        ),
        ([on("p")] * 8, "ports.h.usb: .* 8 ports, and the cdc-acm adapter has at most 7"),
        ([on(" ")], "device is empty"),
        (["usb = { device = 1 }"], "device is 1; use text"),
        ([f'usb = {{ interface_name = "{"x" * 127}" }}'], "longer than USB's limit"),
        (['adapter = "16550"\n' + on("p")], "not on USB"),
        (['links = "gps"'], "ports.a.links: 'gps' is one text; write a list"),
        (['links = ["gps"]'] * 2, "ports.b.links: /dev/gps is a link of a"),
        (['links = ["gps", "gps/1"]'], "/dev/gps is a link of a"),
        (['links = ["gps/1"]', 'links = ["gps"]'], "/dev/gps is a directory with a link of a"),
        (['links = ["ttyACM1"]', ""], "/dev/ttyACM1 is the adapter of b"),
        (['links = ["ttyACM0/x"]'], "/dev/ttyACM0 is the adapter of a"),
        (['adapter = "ideal"\nlinks = ["gps"]'], "links: the ideal adapter is not in /dev"),
        (['adapter = "ideal"\nproperties = { A = "1" }'], "properties: the ideal adapter"),
        (['properties = { "A=B" = "1" }'], "'A=B' cannot name a property"),
        (['properties = { DEVNAME = "/dev/sda" }'], "no udev rule can set it"),
        (['properties = { A = "1\\nS:b" }'], r"A holds '\\n'"),
        (['properties = { A = "1\\u0000B=2" }'], "A holds"),
        (["properties = { A = [1] }"], "use text in quotes"),
        (['properties = ["A=1"]'], "is not a table"),
        ([f'properties = {{ A = "{"é" * 2048}" }}'], "over 4096 bytes"),
        (['group = "no-such-group"'], "ports.a.group: this machine has no group 'no-such-group'"),
        (['group = "a\\u0000"'], "has no group"),
        (["group = -1"], "-1 is not a group"),
        (["group = true"], "is not a group"),
    ],
)
def test_a_mistake_is_named(ports, cause):
    with pytest.raises(Error, match=cause):
        settled(*ports)


@pytest.mark.parametrize(
    ("cause", "links"),
    [
        ("leaves /dev", ["../etc/x", "/etc/x", "a/../../x", "/dev/../x", "/dev//x", "/device"]),
        ("holds", ["two words", "a\nb", "a\0", "%k", "a\x85b"]),
        ("cannot name a link", ["", ".", "a/", "a//b", "x" * 256]),
        ("is in use", ["null", "null/x", "tty", "ptmx", "pts/9", "fd", "fd/9", "serial/by-id"]),
    ],
)
def test_a_link_that_cannot_be(cause, links):
    for link in links:
        with pytest.raises(Error, match=f"ports.a.links: .*{cause}"):
            settled(f"links = [{json.dumps(link)}]")


def test_the_ways_to_write_a_rule():
    keys = """
    Links = ["/dev/gps0", "gps0", "ttyACM9", "robot/Größe"]
    properties = { Mixed_case = "a b=c", N = 1, YES = TRUE, GONE = "" }
    group = "ROOT"
    """
    assert settled(keys).ports["a"].rule == Rule(
        ("gps0", "ttyACM9", "robot/Größe"),
        {"Mixed_case": "a b=c", "N": "1", "YES": "1", "GONE": ""},
        group=0,
    )


def test_only_an_adapter_belongs_to_dialout_unasked():
    config = settled("", 'adapter = "ideal"', 'adapter = "ideal"\ngroup = 1234')
    groups = [port.rule.group_for(config.adapter_of(name)) for name, port in config.ports.items()]
    assert groups == [grp.getgrnam("dialout").gr_gid, None, 1234]
