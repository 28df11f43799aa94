"""What is plugged in and out as one. A port that is not on USB is such a thing by itself."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple, Protocol

from fusetty.errors import Error
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.usb import Usb
from fusetty.model.config.schema import DeviceConfig
from fusetty.server.devices.events import Action, Events
from fusetty.server.devices.nodes import Directory, Node
from fusetty.server.devices.plugging.attributes import live_attributes
from fusetty.server.devices.plugging.presence import Plugged, Presence
from fusetty.tty.lifecycle import Lifecycle

_numbers = itertools.count(1)


class Port(Protocol):
    """What plugging needs of a serial port. `details` are for its trace."""

    name: str
    lifecycle: Lifecycle
    events: Events
    directory: Directory

    def connect(self, **details: str) -> None:
        """Come back as new, unless it is there."""

    def disconnect(self, **details: str) -> None:
        """Hang up and refuse to be opened, unless it has gone."""


class Member(NamedTuple):
    """A port of a device, with what the config says of it."""

    port: Port
    config: DeviceConfig


class Pluggable:
    """`on_change` is told of each state that a launcher has to show."""

    def __init__(
        self, adapter: Adapter, presence: Presence, on_change: Callable[["Pluggable"], object]
    ) -> None:
        self.number, self.adapter, self.is_plugged = next(_numbers), adapter, True
        self.members: dict[int, Member] = {}  # by their places in the device, from 0
        self._presence, self._changed = presence, partial(on_change, self)

    def join(self, members: Iterable[Member], identity: Usb | None) -> None:
        """Give each the first free place. `identity` is what all of the ports make it."""
        places = []
        for member in members:
            places.append(next(n for n in itertools.count() if n not in self.members))
            self.members[places[-1]] = member
            self._add_events(member.port.events, places[-1])
        self._joined(identity)
        for place in places:
            self._attach(place) if self._can_attach(place) else self._detach(place)
        self._changed()

    def leave(self, places: list[int]) -> None:
        """These ports go for good. The device goes with its last."""
        if set(places) == set(self.members):
            self.unplug()
        for place in places:
            self._detach(place)
            del self.members[place]
        self._changed()

    def unplug(self) -> None:
        """Take every port away."""
        if self.is_plugged:
            self.is_plugged = False
            self._detach_all()
            self._changed()

    def present(self) -> dict[int, Plugged]:
        """The ports that have a node, by their places."""
        plugged, members = self._presence.plugged, sorted(self.members.items())
        return {place: plugged[m.port.name] for place, m in members if m.port.name in plugged}

    def served(self) -> list[Directory]:
        """The files that launchers bind into their /dev and /sys."""
        return [plugged.files for plugged in self.present().values()]

    def switches(self) -> list[Node]:
        """Those of the served files that change the device when they are written to."""
        return []

    def usb_status(self, place: int) -> dict[str, object] | None:
        """The `usb` key of a port's status."""
        return None

    def usb_state(self) -> dict[str, object] | None:
        """What a launcher needs for the USB device, besides its ports."""
        return None

    def _add_events(self, events: Events, place: int) -> None:
        events.add("unplug", self.unplug)
        events.add_with_pairs("plug", partial(self.prepare_plug, place))
        self._add_usb_events(events, place)

    def _add_usb_events(self, events: Events, place: int) -> None:
        for name in ("unbind", "bind", "reset"):
            events.add_with_pairs(name, partial(self._refuse, name))

    def prepare_plug(self, place: int, changes: dict[str, str]) -> Action:
        """Check the changes of identity, and return the function that plugs it in with them."""
        name, checked = self.members[place].port.name, self._checked(changes)

        def plug() -> None:
            if not self.is_plugged:
                self.is_plugged = True
                self._enumerate(place, checked)
                self._attach_all()
                self._changed()
            elif changes:
                raise Error(f"{name} is plugged in, so it cannot change; unplug it first")

        return plug

    def _refuse(self, name: str, values: dict[str, str]) -> Action:
        cause = f"the {self.adapter.name} adapter is not on USB, so it has no {name}"
        raise Error(f"{cause}; use unplug and plug, or an adapter such as ftdi")

    def _checked(self, changes: dict[str, str]) -> Mapping[str, object]:
        self.adapter.usb_for("", changes)  # which refuses any
        return changes

    def _joined(self, identity: Usb | None) -> None:
        """Ports have been added."""

    def _enumerate(self, place: int, changes: Mapping[str, object]) -> None:
        """It has been plugged in through the port at this place."""

    def _can_attach(self, place: int) -> bool:
        return self.is_plugged and place in self.members

    def _attach_all(self, **details: str) -> None:
        for place in filter(self._can_attach, sorted(self.members)):
            self._attach(place, **details)

    def _detach_all(self, **details: str) -> None:
        for place in sorted(self.members):
            self._detach(place, **details)

    def _attach(self, place: int, **details: str) -> None:
        port, config = self.members[place]
        if port.name not in self._presence.plugged:
            port.connect(**details)
            attributes = live_attributes(self.adapter, port.lifecycle, port.directory)
            self._presence.add(port.name, self.adapter, config, port.lifecycle, attributes)

    def _detach(self, place: int, **details: str) -> None:
        port = self.members[place].port
        port.disconnect(**details)
        if port.name in self._presence.plugged:
            self._presence.remove(port.name, port.lifecycle)
