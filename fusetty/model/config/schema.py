"""A checked description of what to serve."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.adapters import IDEAL, firmware
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.usb import Usb
from fusetty.model.cables import Cable, Rs485
from fusetty.model.chip import Chip
from fusetty.model.config.rule import Rule, check_rules, first_names
from fusetty.model.config.usb_devices import shared_identity
from fusetty.model.dialects.dialect import NEW_SERIAL_PORT, Dialect
from fusetty.model.faults import Faults
from fusetty.model.framing import Framing
from fusetty.model.stty.parse import parse

CONSOLES = ("console", *(f"ttyc{number}" for number in range(1, 8)))
BSD_PTYS = tuple(f"{bank}{number:x}" for bank in "pqrstuvw" for number in range(16))
RESERVED = re.compile(r"console|ttyc[1-7]|[pt]ty[p-w][0-9a-f]|ptmx|pts|ctl|log|tty")
MAX_PORTS = 1024


@dataclass(frozen=True)
class DeviceConfig:
    """What the config says of one port or console, or of the ptys."""

    dialect: Dialect | None = None  # the mount's
    settings: tuple[str, ...] = ()  # stty's words, applied to the profile's defaults
    mode: int | None = None
    faults: Faults = field(default_factory=Faults)
    rs485: Rs485 | None = None
    adapter: Adapter | None = None  # the mount's
    usb: Mapping[str, object] = field(default_factory=dict)  # in place of the adapter's own
    format: Framing | None = None  # the far end's; None follows the port
    firmware: tuple[str, ...] = ()  # its habits
    rule: Rule = field(default_factory=Rule)


@dataclass(frozen=True)
class Config:
    """What a mount holds."""

    ports: Mapping[str, DeviceConfig]
    cables: tuple[Cable, ...] = ()
    consoles: Mapping[str, DeviceConfig] = field(default_factory=dict)
    ptys: DeviceConfig = field(default_factory=DeviceConfig)
    dialect: Dialect | None = None
    pacing: bool = True
    adapter: Adapter | None = None  # for the ports that name none

    def adapter_of(self, port: str) -> Adapter:
        """The port's own, or else the mount's."""
        return self.ports[port].adapter or self.adapter or IDEAL

    def ports_with(self, port: str) -> list[str]:
        """All the ports of the device that this one is on, in order."""
        if not (device := self.ports[port].usb.get("device")):
            return [port]
        return [name for name, each in self.ports.items() if each.usb.get("device") == device]

    def usb_of(self, port: str) -> Usb | None:
        """The identity of the USB device that the port is on."""
        names = self.ports_with(port)
        return shared_identity(
            {name: (self.adapter_of(name), self.ports[name].usb) for name in names}
        )

    def chip_of(self, port: str) -> Chip:
        """Its adapter's, with the habits of its firmware."""
        try:
            return firmware.chip_with(self.adapter_of(port), self.ports[port].firmware)
        except Error as error:
            raise Error(f"ports.{port}.firmware: {error}") from None

    def with_adapter(self, adapter: Adapter | None) -> "Config":
        """Settle the mount's adapter. Only then can each port be checked against its own."""
        settled = replace(self, adapter=adapter or self.adapter)
        for port in self.ports:
            settled.chip_of(port)
            settled._check_settings(port)
        settled.check_together()
        return settled

    def check_together(self, given: Mapping[str, str] | None = None) -> None:
        """Raise Error if ports disagree about a USB device, or want the same name in /dev.

        `given` has the names that a running mount has given out, with the port of each.
        """
        for name, port in self.ports.items():
            if port.usb:
                self.usb_of(name)
        rules = {name: (self.adapter_of(name), port.rule) for name, port in self.ports.items()}
        check_rules(rules, first_names(rules) if given is None else given)

    def _check_settings(self, port: str) -> None:
        adapter = self.adapter_of(port)
        settings = parse(self.ports[port].settings, NEW_SERIAL_PORT).settings
        lowest, highest = adapter.speeds.lowest, adapter.speeds.highest
        start = f"ports.{port}.settings: the {adapter.name} adapter"
        if settings.ospeed and not lowest <= settings.ospeed <= highest:
            raise Error(f"{start} takes speeds of {lowest} to {highest}; choose one of those")
        if (settings.cflag ^ NEW_SERIAL_PORT.cflag) & adapter.fixed_cflag:
            fixed = (
                "speed, format or crtscts"
                if adapter.fixed_cflag & abi.CBAUD
                else "parity or cstopb"
            )
            raise Error(f"{start} takes no {fixed}; leave that out")
        size_bits = settings.cflag & abi.CSIZE
        if size_bits in adapter.refused_sizes or size_bits < adapter.smallest_size:
            size = Framing.of(settings.cflag, 1).size
            raise Error(f"{start} has no {size}-bit characters; choose another size")


DEFAULT = Config(
    ports={f"tty0{number}": DeviceConfig() for number in range(4)},
    cables=(Cable("null-modem", ("tty00", "tty01")), Cable("loopback", ("tty02",))),
)
