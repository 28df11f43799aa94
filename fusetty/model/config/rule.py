"""The keys of a port that give what a udev rule of the user's own would."""

import collections
import contextlib
import functools
import grp
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from fusetty.errors import Error
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.config.table import Table
from fusetty.model.text import look_alike, quote

RULE_KEYS = ("links", "properties", "group")
MAX_RULE_SIZE = 4096  # bytes; libudev drops an event of over 8 KiB
_ODD_IN_A_LINK = re.compile(r"(?![0-9A-Za-z#+\-.:=@_/])[\0-\xa0\ud800-\udfff]")
# Filesystems of their own, and what a private /dev may gain whatever the host's has.
_RESERVED_LINKS = re.compile(
    r"(pts|shm|mqueue|hugepages|ptmx|tty|char|\.host)(/.*)?|serial(/by-(id|path))?"
)
_SERIAL_PORT = re.compile(r"/dev/tty[A-Z]\w*")
# udev lets no rule set these.
_RESERVED_PROPERTIES = re.compile(
    "ACTION|DEV(LINKS|NAME|PATH|TYPE)|DRIVER|IFINDEX|M(AJ|IN)OR|SEQNUM|SUBSYSTEM|(CURRENT_)?TAGS"
    "|USEC_INITIALIZED"
)


@dataclass(frozen=True)
class Rule:
    """A port's own SYMLINK, ENV and GROUP."""

    links: tuple[str, ...] = ()  # below /dev
    properties: Mapping[str, str] = field(default_factory=dict)  # empty text takes one away
    group: int | None = None

    def group_for(self, adapter: Adapter) -> int | None:
        """As udev's stock rules do, give a serial port to dialout unless this says otherwise."""
        if self.group is not None or not adapter.prefix:
            return self.group
        return _serial_group()


def read_rule(port: Table) -> Rule:
    """Each key is checked by itself here, and against the other ports by `check_rules`."""
    with port.at("links"):
        links = tuple(dict.fromkeys(map(_link, port.texts("links"))))
    with port.at("properties"):
        properties = dict(map(_property, port.table("properties").values.items()))
    with port.at():
        texts = [*(f"/dev/{link}" for link in links), *map("=".join, properties.items())]
        if len(" ".join(texts).encode()) > MAX_RULE_SIZE:
            raise Error(f"links and properties are over {MAX_RULE_SIZE} bytes in all; give fewer")
    with port.at("group"):
        return Rule(links, properties, _group(port.values.get("group")))


def check_rules(ports: Mapping[str, tuple[Adapter, Rule]], nodes: Mapping[str, str]) -> None:
    """Raise Error unless these ports can have their links and properties beside those nodes."""
    taken = {name: f"the adapter of {port}" for name, port in nodes.items()}
    directories: dict[str, str] = {}
    for port, (adapter, rule) in ports.items():
        if not adapter.prefix and (rule.links or rule.properties):
            raise Error(
                f"ports.{port}.{'links' if rule.links else 'properties'}: the {adapter.name} "
                "adapter is not in /dev or udev; use one such as ftdi"
            )
        for link in rule.links:
            parents = list(map(str, PurePosixPath(link).parents[:-1]))
            for name in (link, *parents):
                if use := taken.get(name) or (name == link and directories.get(name)):
                    raise Error(f"ports.{port}.links: /dev/{name} is {use}; choose another name")
            taken[link] = f"a link of {port}"
            directories |= dict.fromkeys(parents, f"a directory with a link of {port}")


def is_plain_link(name: str) -> bool:
    """Whether udev could have made a link of this name."""
    return not _ODD_IN_A_LINK.search(name)


def first_names(ports: Mapping[str, tuple[Adapter, Rule]]) -> dict[str, str]:
    """The names in /dev that a new mount gives these ports, with the port of each."""
    names: dict[str, str] = {}
    counts = collections.Counter[tuple[str, int]]()
    for port, (adapter, _) in ports.items():
        if adapter.prefix:
            series = adapter.prefix, adapter.first_number
            number = adapter.first_number + counts[series]
            names[f"{adapter.prefix}{number}"] = port
            counts[series] += 1
    return names


def _link(text: str) -> str:
    name = text.strip().removeprefix("/dev/")
    parts = name.split("/")
    if name.startswith("/") or ".." in parts:
        raise Error(f"{quote(text)} leaves /dev; use a name below it, such as 'gps0'")
    if odd := _ODD_IN_A_LINK.search(name):
        raise Error(f"{quote(text)} holds {quote(odd[0])}; use letters, digits and # + - . : = @ _")
    if len(name.encode()) > 255 or {"", "."} & set(parts):
        raise Error(f"{quote(text)} cannot name a link; use 1 to 255 bytes, such as 'gps0'")
    if _RESERVED_LINKS.fullmatch(name) or _is_used_by_host(Path("/dev", name)):
        raise Error(f"/dev/{name} is in use on this machine; choose another name")
    return name


def _is_used_by_host(path: Path) -> bool:
    """Its link to a serial port may be replaced: the user's real rule may have made it."""
    for parent in path.parents[:-2]:
        if os.path.islink(parent) or (os.path.exists(parent) and not os.path.isdir(parent)):
            return True
    if os.path.islink(path):
        return not _SERIAL_PORT.fullmatch(os.path.normpath(path.parent / os.readlink(path)))
    return os.path.exists(path)


def _property(pair: tuple[str, object]) -> tuple[str, str]:
    key, value = pair
    if not re.fullmatch("[A-Za-z0-9_][A-Za-z0-9_.-]*", key):
        raise Error(f"{quote(key)} cannot name a property; use letters, digits and _ . -")
    if _RESERVED_PROPERTIES.fullmatch(key):
        raise Error(f"{key} comes from the device, and no udev rule can set it; remove it")
    if isinstance(value, int):
        return key, str(int(value))
    if not isinstance(value, str):
        raise Error(f"{key[:64]} is {quote(value)}; use text in quotes")
    if odd := re.search("[\0-\x1f\x7f]", value):
        raise Error(f"{key[:64]} holds {quote(odd[0])}, which udev's records cannot; remove it")
    return key, value


def _group(value: object) -> int | None:
    if value is None or (type(value) is int and 0 <= value < 2**32 - 1):
        return value
    if not isinstance(value, str):
        raise Error(f"{quote(value)} is not a group; use its name in quotes, or its number")
    if (gid := _first_gid(value.strip(), value.strip().lower())) is None:
        remedy = look_alike(value) or "create it with groupadd, or give a number"
        raise Error(f"this machine has no group {quote(value)}; {remedy}")
    return gid


@functools.cache
def _serial_group() -> int | None:
    return _first_gid("dialout", "uucp")  # the second is Arch's


def _first_gid(*names: str) -> int | None:
    for name in names:
        with contextlib.suppress(KeyError, ValueError):
            return grp.getgrnam(name).gr_gid
    return None
