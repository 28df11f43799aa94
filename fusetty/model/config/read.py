"""Reading a config file."""

import os
import re
from dataclasses import fields
from typing import Any

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.adapters import adapter_named, firmware, usb
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.cables import Rs485
from fusetty.model.config.cables import read_cables
from fusetty.model.config.rule import RULE_KEYS, read_rule
from fusetty.model.config.schema import CONSOLES, DEFAULT, MAX_PORTS, RESERVED, Config, DeviceConfig
from fusetty.model.config.table import Table, one_table
from fusetty.model.config.toml import parse_toml
from fusetty.model.dialects import dialect_named
from fusetty.model.dialects.dialect import NEW_SERIAL_PORT, Dialect
from fusetty.model.faults import Faults
from fusetty.model.framing import Framing
from fusetty.model.stty.parse import parse
from fusetty.model.text import decode, quote

VERSION = 1
MAX_SIZE = 1 << 20
_TOP_KEYS = ("version", "profile", "adapter", "pacing", "ports", "cables", "consoles", "ptys")
_DEVICE_KEYS = ("profile", "settings", "mode")
_PORT_KEYS = (*_DEVICE_KEYS, "faults", "rs485", "adapter", "usb", "format", "firmware", *RULE_KEYS)
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.+-]{0,63}")


def read_file(path: str | os.PathLike[str], adapter: Adapter | None = None) -> Config:
    """`adapter` is for the ports that name none, and wins over the top-level key."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_SIZE + 1)
        if len(raw) > MAX_SIZE:
            raise Error("it is larger than 1 MiB, the limit for a config file")
        return read_text(decode(raw)).with_adapter(adapter)
    except OSError as error:
        raise Error(f"{path}: {error.strerror}; check the path of the config file") from None
    except Error as error:
        raise Error(f"{path}: {error}") from None


def read_text(text: str) -> Config:
    """The ports are not yet checked against their adapters: see Config.with_adapter."""
    top = Table("", _parse_toml(text), _TOP_KEYS)
    with top.at("version"):
        if (version := top.get("version", int, VERSION)) != VERSION:
            raise Error(f"this fusetty reads version {VERSION}, not {quote(version)}; upgrade it")
    ports, cables = DEFAULT.ports, DEFAULT.cables
    if "ports" in top.values:
        ports = _ports(top)
    if "ports" in top.values or "cables" in top.values:
        cables = read_cables(top, ports)
    consoles = top.table("consoles", CONSOLES)
    return Config(
        ports,
        cables,
        {name: _device(consoles.table(name, _DEVICE_KEYS)) for name in consoles.values},
        _device(top.table("ptys", _DEVICE_KEYS)),
        _dialect(top),
        top.get("pacing", bool, True),
        _adapter(top),
    )


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return parse_toml(text)
    except Error:
        if re.search(r"(?im)^[ \t]*+\[[ \t]*cables[ \t]*\]", text):  # TOML refuses the second
            raise one_table("cables") from None
        raise


def _ports(top: Table) -> dict[str, DeviceConfig]:
    with top.at("ports"):
        if isinstance(top.values["ports"], list):
            raise Error("this is a list; give each port a table of its own, as [ports.NAME]")
    table = top.table("ports")
    with table.at():
        if len(table.values) > MAX_PORTS:
            raise Error(f"{len(table.values)} ports are more than the limit of {MAX_PORTS}")
    for name in table.values:
        with table.at(name):
            if not _NAME.fullmatch(name):
                raise Error("a name is 1 to 64 letters, digits and _ . + -; choose another")
            if RESERVED.fullmatch(name):
                raise Error("that name belongs to a node that every mount has; choose another")
            if name in _PORT_KEYS and not isinstance(table.values[name], dict | list):
                raise Error("this key belongs to one port; put it under [ports.NAME]")
    return {name: _device(table.table(name, _PORT_KEYS)) for name in table.values}


def _device(table: Table) -> DeviceConfig:
    words = tuple(table.get("settings", str, "").split())
    with table.at("settings"):
        changes = parse(words, NEW_SERIAL_PORT)
        if changes.lines or changes.queries:
            raise Error(f"{[*changes.lines, *changes.queries][0]} is not a setting; remove it")
    with table.at("faults"):
        names = [field.name for field in fields(Faults)]
        faults = Faults().changed(table.table("faults", names).values)
    with table.at("usb"):
        identity = usb.checked(table.table("usb", usb.KEYS).values)
    with table.at("firmware"):
        habits = firmware.checked(table.values.get("firmware", []))
    return DeviceConfig(
        _dialect(table),
        words,
        _mode(table),
        faults,
        _rs485(table),
        _adapter(table),
        identity,
        _format(table),
        habits,
        read_rule(table),
    )


def _adapter(table: Table) -> Adapter | None:
    with table.at("adapter"):
        return adapter_named(table.values["adapter"]) if "adapter" in table.values else None


def _format(port: Table) -> Framing | None:
    if type(port.values.get("format")) is int:  # a bare speed
        port.values["format"] = str(port.values["format"])
    text = port.get("format", str, "auto")
    with port.at("format"):
        return Framing.parse_or_auto(text)


def _dialect(table: Table) -> Dialect | None:
    with table.at("profile"):
        return dialect_named(table.get("profile", str, "")) if "profile" in table.values else None


def _mode(table: Table) -> int | None:
    if "mode" not in table.values:
        return None
    with table.at("mode"):
        mode = table.values["mode"]
        if not isinstance(mode, str) or not re.fullmatch("0?[0-7]{3}", mode.strip()):
            raise Error(f'{quote(mode)} is not a file mode; use octal in quotes, such as "0660"')
    return int(mode, 8)


def _rs485(port: Table) -> Rs485 | None:
    if "rs485" not in port.values:
        return None
    delays = ("delay_before_send", "delay_after_send")
    table = port.table("rs485", delays)
    flags = abi.SER_RS485_ENABLED | abi.SER_RS485_RTS_ON_SEND
    return Rs485(flags, *(round(table.seconds(key, 0.1) * 1000) for key in delays))
