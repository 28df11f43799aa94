"""What udev's stock rules make of a USB device: its properties, and a serial port's links."""

import ctypes
import functools
import re

from fusetty.host.log import ignored
from fusetty.run.discovery.descriptors import Descriptors

MODEM_CANDIDATE = {"ID_MM_CANDIDATE": "1"}  # ModemManager's own rule gives it to every tty
_PLAIN = r"0-9A-Za-z#+\-.:=@_"
_NONCHARACTERS = r"\ufdd0-\ufdef" + "".join(
    rf"\U{plane:04x}fffe\U{plane:04x}ffff" for plane in range(17)
)
_SPECIAL = rf"(?![{_PLAIN}])[\0-\x7f\ud800-\udfff{_NONCHARACTERS}]"
_SPACE = rb"[ \t\n\v\f\r]"
_NAME_BYTES, _ENCODED_BYTES, _FILE_NAME_BYTES = 63, 255, 255


def encoded(text: str) -> str:
    """For the _ENC properties, which lose nothing."""

    def escaped(match: re.Match[str]) -> str:
        return "".join(f"\\x{byte:02x}" for byte in match[0].encode())

    kept = ""
    for character in text.rstrip("\r\n"):
        longer = kept + re.sub(_SPECIAL, escaped, character)
        if len(longer.encode()) > _ENCODED_BYTES:
            break
        kept = longer
    return kept


def sanitised(text: str, most: int = _NAME_BYTES) -> str:
    """Safe as part of a file's name. A run of spaces becomes one _, and so does each odd byte."""
    words = re.split(_SPACE + b"+", text.encode().lstrip(b" \t\n\r")[:most].rstrip())
    cut = b"_".join(words).decode(errors="surrogateescape")

    def blanked(match: re.Match[str]) -> str:
        return "_" * len(match[0].encode(errors="surrogateescape"))

    return re.sub(rf"(?!\\x){_SPECIAL}", blanked, cut)


def identity(descriptors: Descriptors, interface: int | None = None) -> dict[str, str]:
    """The properties that udev's usb_id gives a device, or a tty below one of its interfaces."""
    usb, layout, below_interface = descriptors.usb, descriptors.layout, interface is not None
    vid, pid = f"{usb.vid:04x}", f"{usb.pid:04x}"
    vendor, model, serial = usb.manufacturer or vid, usb.product or pid, usb.serial.rstrip("\r\n")
    serial = "" if re.search(r"[^ -\x7f]|,", serial) else sanitised(serial, 511)
    names = [sanitised(vendor), sanitised(model)]
    values = {
        "MODEL": names[1],
        "MODEL_ENC": encoded(model),
        "MODEL_ID": pid,
        "SERIAL": "_".join([*names, serial] if serial else names),
        "SERIAL_SHORT": serial,
        "VENDOR": names[0],
        "VENDOR_ENC": encoded(vendor),
        "VENDOR_ID": vid,
        "REVISION": f"{layout.revision:04x}",
        "TYPE": "generic" * below_interface,
    }
    properties = {"ID_BUS": "usb"}
    for prefix in ("ID_", "ID_USB_"):
        properties |= {prefix + key: value for key, value in values.items() if value}
    kinds = dict.fromkeys(bytes(each.kind).hex() for each in descriptors.interfaces)
    properties["ID_USB_INTERFACES"] = f":{':'.join(kinds)}:"
    if below_interface:
        properties |= {"ID_USB_INTERFACE_NUM": f"{interface:02x}", "ID_USB_DRIVER": layout.driver}
    return properties


def place(on_bus: str) -> dict[str, str]:
    """What path_id gives for a port's number and an interface's, or with "", for the root hub."""
    path = "platform-fusetty" + f"-usb-0:{on_bus}" * bool(on_bus)
    properties = {"ID_PATH": path, "ID_PATH_TAG": re.sub("[.:]", "_", path)}
    if on_bus:
        properties["ID_PATH_WITH_USB_REVISION"] = path.replace("-usb-", "-usbv2-")
    return properties


def serial_links(properties: dict[str, str], usb_serial: bool) -> list[str]:
    """A tty's links in /dev/serial. udev has made the last since systemd 254."""
    port = "-port0" * usb_serial
    names = (
        ("by-id", "usb-{ID_SERIAL}-if{ID_USB_INTERFACE_NUM}".format_map(properties) + port),
        ("by-path", properties["ID_PATH"] + port),
        ("by-path", properties["ID_PATH_WITH_USB_REVISION"] + port),
    )
    fit = ((kind, name) for kind, name in names if len(name.encode()) <= _FILE_NAME_BYTES)
    return [f"serial/{kind}/{name}" for kind, name in fit]


@functools.lru_cache(256)
def from_database(modalias: str) -> dict[str, str]:
    """What this host's hardware database says, if it has one."""
    try:
        library = ctypes.CDLL("libudev.so.1")
    except OSError as error:
        ignored(error)
        return {}

    def call(name: str, first: int | None, *rest: object) -> int | None:
        function = getattr(library, f"udev_{name}")
        function.restype = ctypes.c_void_p
        result: int | None = function(ctypes.c_void_p(first), *rest)
        return result

    def text(name: str, entry: int) -> str:
        return ctypes.string_at(call(name, entry) or 0).decode(errors="replace")

    found = {}
    if database := call("hwdb_new", None):
        entry = call("hwdb_get_properties_list_entry", database, modalias.encode(), 0)
        while entry:
            found[text("list_entry_get_name", entry)] = text("list_entry_get_value", entry)
            entry = call("list_entry_get_next", entry)
        call("hwdb_unref", database)
    return found
