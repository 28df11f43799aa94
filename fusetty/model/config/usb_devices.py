"""Ports that name the same USB device are its interfaces, and have to agree about it."""

from collections.abc import Mapping

from fusetty.errors import Error
from fusetty.model.adapters import ADAPTERS
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.layout import UsbLayout
from fusetty.model.adapters.usb import Usb, identity_in
from fusetty.model.text import quote


def shared_identity(ports: Mapping[str, tuple[Adapter, Mapping[str, object]]]) -> Usb | None:
    """Given the adapter and the `usb` table of each port of one device, by the port's name."""
    first, (adapter, table) = next(iter(ports.items()))
    device, identity = str(table.get("device", first)), None
    agreed: dict[str, tuple[str, object]] = {}  # for each key, who gave it first and its value
    for count, (port, (own, table)) in enumerate(ports.items(), 1):
        try:
            for key, value in {"adapter": own.name, **identity_in(table)}.items():
                other, expected = agreed.setdefault(key, (port, value))
                if value != expected:
                    raise Error(
                        f"{key} is {_shown(value)}, but {other} on the same device "
                        f"{quote(device)} has {_shown(expected)}; make them agree"
                    )
            given = {key: value for key, (_, value) in agreed.items() if key != "adapter"}
            identity = adapter.usb_for(device, {**table, **given})
            _check_room(adapter, device, count)
        except Error as error:
            raise Error(f"ports.{port}.usb: {error}") from None
    return identity


def _check_room(adapter: Adapter, device: str, count: int) -> None:
    if count > (most := _most_ports(adapter)):
        larger = [name for name, each in ADAPTERS.items() if _most_ports(each) >= count]
        remedy = "name another device" + f", or use one of {', '.join(larger)}" * bool(larger)
        raise Error(
            f"the device {quote(device)} would have {count} ports, "
            f"and the {adapter.name} adapter has at most {most}; {remedy}"
        )


def _most_ports(adapter: Adapter) -> int:
    return adapter.layout.ports if isinstance(adapter.layout, UsbLayout) else 1


def _shown(value: object) -> str:
    return f"{value:#06x}" if isinstance(value, int) else quote(value)
