"""A USB device, whose drivers can let go of it while it stays plugged in."""

import errno
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial

from fusetty.errors import Error, refusal
from fusetty.model.adapters import usb
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.layout import UsbLayout
from fusetty.model.adapters.usb import Usb
from fusetty.model.text import quote
from fusetty.server.devices.events import Events
from fusetty.server.devices.nodes import ControlFile, Directory, Node
from fusetty.server.devices.plugging.pluggable import Pluggable
from fusetty.server.devices.plugging.presence import Presence


class UsbDevice(Pluggable):
    """Each stay, from plug to unplug, has files of its own that launchers lead sysfs to.

    `authorized` is the device's and `authorized.N` an interface's. `bind`, `unbind` and `probe`
    take an interface's number, or `device`.
    """

    def __init__(
        self, adapter: Adapter, presence: Presence, on_change: Callable[[Pluggable], object]
    ) -> None:
        super().__init__(adapter, presence, on_change)
        assert adapter.usb and isinstance(adapter.layout, UsbLayout)
        self._layout, self._own_identity = adapter.layout, adapter.usb
        self._size = 0 if self._layout.in_firmware else self._layout.ports  # in ports
        self._enumerate(0, {})

    def served(self) -> list[Directory]:
        """With the device's own."""
        return [self._files, *super().served()] if self.is_plugged else []

    def switches(self) -> list[Node]:
        """All of the device's own files."""
        return list(self._files.children.values())

    def usb_status(self, place: int) -> dict[str, object]:
        """Its identity, and the port's other `usb` keys where they are given."""
        table = self._table(place)
        others = {key: value for key, value in table.items() if key not in usb.IDENTITY}
        return asdict(self._identity()) | others

    def usb_state(self) -> dict[str, object]:
        """An interface's name is None where it is the chip's own."""
        return {
            "identity": asdict(self._identity()),
            "inode": self._files.inode,
            "interface_names": [self._table(n).get("interface_name") for n in range(self._size)],
            "has_driver": self._has_driver,
            "authorized": self._authorized,
        }

    def _identity(self) -> Usb:
        return self._own_identity.changed(self._changes if self.is_plugged else {})

    def _table(self, place: int) -> Mapping[str, object]:
        own = self.members[place].config.usb if place in self.members else {}
        return {**own, **self._changes} if self.is_plugged and place == self._changed_at else own

    def _checked(self, changes: dict[str, str]) -> Mapping[str, object]:
        if "device" in (checked := usb.checked(changes)):
            raise Error("a port cannot move to another device; remove it, and add a new one")
        return checked

    def _joined(self, identity: Usb | None) -> None:
        assert identity
        size = max(self._size, max(self.members) + 1)
        if (size, identity) != (self._size, self._own_identity):
            self._size, self._own_identity = size, identity
            self._make_files()  # to a launcher that is a new device, as it would be to Linux

    def _enumerate(self, place: int, changes: Mapping[str, object]) -> None:
        self._changed_at, self._changes = place, changes
        self._has_driver = self._authorized = True
        self._unauthorized: set[int] = set()  # interfaces
        self._make_files()

    def _can_attach(self, place: int) -> bool:
        barred = any(self._place_of(number) == place for number in self._unauthorized)
        return super()._can_attach(place) and self._has_driver and self._authorized and not barred

    def _place_of(self, interface: int) -> int:
        return interface // len(self._layout.port)

    # Events

    def _add_usb_events(self, events: Events, place: int) -> None:
        for name, act in (("unbind", self._unbind), ("bind", self._bind), ("reset", self._reset)):
            events.add(name, partial(self._event, name, act, place))

    def _event(self, name: str, act: Callable[[int], None], place: int) -> None:
        port = self.members[place].port.name
        if not self.is_plugged:
            raise Error(f"{port} is unplugged, so it cannot {name}; plug it in first")
        if name == "bind" and not self._can_attach(place):
            raise Error(f"sysfs has taken {port}'s interface away; undo that, or replug it")
        act(place)

    def _unbind(self, place: int) -> None:
        if place in self.present():
            self._detach(place, by="unbind")
            self._changed()

    def _bind(self, place: int) -> None:
        if self._can_attach(place) and place not in self.present():
            self._attach(place, by="bind")
            self._changed()

    def _reset(self, _: int) -> None:
        """None of Linux's serial drivers survives one, so each is unbound and bound again."""
        bound = list(self.present())
        self._detach_all(by="reset")
        self._changed()
        for place in bound:
            self._attach(place, by="reset")
        self._changed()

    # sysfs

    def _make_files(self) -> None:
        self._files = files = Directory(0o700)

        def add(name: str, write: Callable[[str], None], read: Callable[[], bool] | None) -> None:
            def write_while_here(text: str) -> None:
                if files is not self._files or not self.is_plugged:
                    raise refusal(errno.ENODEV)
                write(text.strip())

            show = (lambda: f"{read():d}\n") if read else None
            files.children[name] = file = ControlFile(show, write_while_here)
            file.mode = 0o644

        add("authorized", self._authorize, lambda: self._authorized)
        for number in range(self._size * len(self._layout.port)):
            is_authorized = partial(self._is_authorized, number)
            add(f"authorized.{number}", partial(self._authorize_interface, number), is_authorized)
        for verb in ("bind", "unbind", "probe"):
            add(verb, partial(self._write_to_driver, verb), None)

    def _is_authorized(self, interface: int) -> bool:
        return interface not in self._unauthorized

    def _authorize(self, text: str) -> None:
        if (wanted := _boolean(text)) != self._authorized:
            self._authorized = wanted
            self._configure("authorized")

    def _authorize_interface(self, number: int, text: str) -> None:
        """As on Linux, allowing it again binds no driver."""
        if _boolean(text):
            self._unauthorized.discard(number)
        else:
            self._unauthorized.add(number)
            self._unbind(self._place_of(number))

    def _configure(self, by: str) -> None:
        """The interfaces go, or come back as new."""
        self._unauthorized.clear()
        self._detach_all(by=by)
        self._attach_all(by=by)
        self._changed()

    def _write_to_driver(self, verb: str, target: str) -> None:
        if target == "device":
            is_bound, can_bind = self._has_driver, True
        elif re.fullmatch("[0-9]{1,3}", target):
            place, later = divmod(int(target), len(self._layout.port))
            is_bound, can_bind = place in self.present(), self._can_attach(place) and not later
        else:
            raise refusal(errno.ENODEV)
        if not (is_bound if verb == "unbind" else can_bind and not is_bound):
            if verb != "probe":
                raise refusal(errno.EBUSY if is_bound and can_bind else errno.ENODEV)
        elif target == "device":
            self._has_driver = verb != "unbind"
            self._configure("bind" if self._has_driver else "unbind")
        else:
            self._unbind(place) if verb == "unbind" else self._bind(place)


def _boolean(text: str) -> bool:
    """Linux looks only at how it begins."""
    if not re.match("(?i)[1yt0nf]|o[nf]", text):
        raise Error(f"{quote(text)} is neither 0 nor 1")
    return bool(re.match("(?i)[1yt]|on", text))
