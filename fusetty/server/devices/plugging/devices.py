"""The devices that a mount's serial ports belong to."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from fusetty.model.adapters import IDEAL
from fusetty.model.config.schema import Config, DeviceConfig
from fusetty.server.devices.nodes import Directory
from fusetty.server.devices.plugging.pluggable import Member, Pluggable, Port
from fusetty.server.devices.plugging.presence import Presence
from fusetty.server.devices.plugging.usb_device import UsbDevice


class Devices:
    """Listeners are told of each change of a device. One with no members has gone for good."""

    def __init__(self, root: Directory) -> None:
        self.presence = Presence(root)
        self.listeners: list[Callable[[Pluggable], object]] = []
        self._device_of: dict[str, Pluggable] = {}  # by port
        self._configs: dict[str, DeviceConfig] = {}  # by port, each with its adapter

    def all(self) -> list[Pluggable]:
        """Oldest first."""
        return list(dict.fromkeys(self._device_of.values()))

    def check(self, config: Config) -> None:
        """Raise Error unless these ports can join those that are here."""
        if all(_is_in_nobodys_way(config, name) for name in config.ports):
            return  # the check takes time for every port that is here
        plugged = self.presence.plugged.values()
        self._with(config).check_together({p.device: p.name for p in plugged if p.device})

    def add(self, ports: Mapping[str, Port], config: Config) -> None:
        """Plug in ports that have been checked. Each may join a device that is here already."""
        whole = self._with(config)
        self._set_configs(dict(whole.ports))
        for name in ports:
            if name not in self._device_of:
                self._join(whole.ports_with(name), ports, whole)

    def remove(self, names: Collection[str]) -> None:
        """Unplug these ports for good."""
        leaving: dict[Pluggable, list[int]] = {}
        for name in names:
            leaving.setdefault(self._device_of[name], []).append(self._place_of(name))
        for device, places in leaving.items():
            device.leave(places)
        for name in names:
            del self._device_of[name]
        self._set_configs({name: self._configs[name] for name in self._device_of})

    def unplug(self, port: Port) -> None:
        """Unplug its device, unless the port has been removed."""
        if device := self._device_holding(port):
            device.unplug()

    def plug(self, port: Port) -> None:
        """Plug its device in again, unless the port has been removed."""
        if device := self._device_holding(port):
            device.prepare_plug(self._place_of(port.name), {})()

    def unplug_all(self) -> None:
        """For the end of the mount."""
        for device in self.all():
            device.unplug()

    def status(self, name: str) -> dict[str, object]:
        """The keys `usb` and `device` of a port's status."""
        plugged, device = self.presence.plugged.get(name), self._device_of.get(name)
        return {
            "usb": device and device.usb_status(self._place_of(name)),
            "device": plugged and plugged.device and f"/dev/{plugged.device}",
        }

    def _device_holding(self, port: Port) -> Pluggable | None:
        device = self._device_of.get(port.name)
        is_member = device and any(member.port is port for member in device.members.values())
        return device if is_member else None

    def _with(self, added: Config) -> Config:
        ports = added.ports.items()
        settled = {name: replace(port, adapter=added.adapter_of(name)) for name, port in ports}
        return Config(self._configs | settled)

    def _set_configs(self, configs: dict[str, DeviceConfig]) -> None:
        self._configs = configs
        links = (link for each in configs.values() for link in each.rule.links)
        self.presence.linked = {link.partition("/")[0] for link in links}

    def _join(self, names: list[str], added: Mapping[str, Port], whole: Config) -> None:
        adapter, new = whole.adapter_of(names[0]), [name for name in names if name in added]
        kind = UsbDevice if adapter.usb else Pluggable
        device = self._device_of.get(names[0]) or kind(adapter, self.presence, self._changed)
        self._device_of |= dict.fromkeys(new, device)
        device.join([Member(added[name], whole.ports[name]) for name in new], whole.usb_of(new[0]))

    def _place_of(self, name: str) -> int:
        members = self._device_of[name].members.items()
        return next(place for place, member in members if member.port.name == name)

    def _changed(self, device: Pluggable) -> None:
        for listener in self.listeners:
            listener(device)


def _is_in_nobodys_way(config: Config, name: str) -> bool:
    port = config.ports[name]
    return config.adapter_of(name) is IDEAL and not port.usb and port.rule == DeviceConfig().rule
