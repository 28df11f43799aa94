"""What sysfs and udev say of a device, in a form in which ours and the guest's can be compared."""

import contextlib
import os
import re

# Files that change the device or count its traffic, power management, endpoints and the like.
LEFT_OUT = re.compile(
    "power|ep_..|remove|removable|avoid_reset_quirk|quirks|ltm_capable|urbnum"
    "|supports_autosuspend|event_char|bmCapabilities|options|resources|firmware_node|port/"
    "|ID_SIGROK|ID_FOR_SEAT|ID_AUTOSUSPEND|SYSTEMD_WANTS"
    "|ID_PATH_WITH_USB_REVISION"  # which the guest's udev is too old for
)
# Where a device is plugged in, and what the guest's made-up devices say of themselves.
ITS_OWN = re.compile(
    "USEC_INITIALIZED|DEVPATH|(ID_PATH|ID_PATH_TAG)|(?i:busnum|devnum|devpath)|irq|port|line"
    "|bMaxPower|bmAttributes|bConfigurationValue|speed|descriptors|latency_timer"
    "|flags"  # which differ between kernels; test_drivers.py compares those of TIOCGSERIAL
)
NAMES = re.compile("interface|configuration")  # strings that a device may have or not


def facts_of(device):
    """Its properties, its readable files, and where its links lead."""
    facts = dict(device.properties)
    for entry in os.scandir(device.sys_path):
        if entry.is_symlink():
            target = os.path.normpath(os.path.join(device.sys_path, os.readlink(entry)))
            kept = entry.name in ("subsystem", "driver")
            is_above = device.sys_path.startswith(target + "/")
            facts[entry.name + "/" * (entry.name == "port")] = target if kept else str(is_above)
        elif entry.is_file() and not LEFT_OUT.fullmatch(entry.name):
            with contextlib.suppress(PermissionError):
                facts[entry.name] = _read(entry)
    for link in device.device_links:
        assert os.path.basename(os.readlink(link)) == device.sys_name
    return facts


def _read(path):
    """With no fstat, which is slow under a launcher in the guest."""
    fd = os.open(path, os.O_RDONLY)
    try:
        return os.read(fd, 4096).decode("latin-1")
    finally:
        os.close(fd)


def comparable(facts, top):
    """With the numbers that differ between devices replaced. `top` is what is plugged in."""
    numbers = [(r"\b(ttyS)\d", r"\1N"), (r"(4:|MINOR=|^)6[58]\b", r"\1N")]
    if revision := top.get("bcdDevice", "").strip():
        numbers = [
            (f"(?i)(^|/|d)0?{revision.lstrip('0')}(?=$|\n|dc)", r"\1REVISION"),
            (r"bus/usb/\d{3}/\d{3}", "bus/usb/N/N"),
            (r"(BUSNUM=|DEVNUM=)\d{3}", r"\1N"),
            (rf"(189:|189\nMINOR=){top['MINOR']}$", r"\1N"),
        ]
    facts = {k: v for k, v in facts.items() if not LEFT_OUT.fullmatch(k) and not NAMES.fullmatch(k)}
    if "DEVLINKS" in facts:
        links = facts["DEVLINKS"].replace(facts["ID_PATH"], "ID_PATH").split()
        facts["DEVLINKS"] = " ".join(sorted(link for link in links if "-usbv2-" not in link))
    if facts["SUBSYSTEM"] == "usb":  # a desktop's rules add tags, and the minor is an address
        facts = {k: v for k, v in facts.items() if not k.endswith(("TAGS", "MINOR"))}
    for pattern, name in numbers:
        facts = {key: re.sub(pattern, name, value, flags=re.M) for key, value in facts.items()}
    return {k: bool(v) if ITS_OWN.fullmatch(k) else v for k, v in facts.items()}
