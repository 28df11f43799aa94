"""The speed and size that an adapter's driver makes of those that it is asked for."""

from fusetty.model import abi
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.serial_info import SPD_MASK, SerialInfo, custom_speed
from fusetty.model.adapters.speeds import FALLBACK, Beyond, Report, reported
from fusetty.model.framing import Framing
from fusetty.model.settings import Settings

_FRAMING_FLAGS = abi.CSIZE | abi.CSTOPB | abi.PARENB | abi.PARODD | abi.CMSPAR
_REPLACEABLE = 38400  # setserial can put another speed in its place


def accepted(wanted: Settings, old: Settings, adapter: Adapter, info: SerialInfo) -> Settings:
    """What the program will read back. May raise OSError."""
    wanted = wanted.with_bits("cflag", adapter.fixed_cflag, old.cflag & adapter.fixed_cflag)
    if adapter.fixed_cflag & abi.CBAUD:
        return wanted._replace(ispeed=old.ispeed, ospeed=old.ospeed)
    speeds, speed = adapter.speeds, wanted.ospeed
    if wanted.cflag & abi.CSIZE < adapter.smallest_size:
        wanted = wanted.with_bits("cflag", abi.CSIZE, adapter.smallest_size)
    if wanted.cflag & abi.CSIZE in adapter.refused_sizes:
        wanted = wanted.with_bits("cflag", abi.CSIZE, old.cflag & abi.CSIZE)
    if speeds.report is Report.BY_NAME:
        ospeed, ispeed = (each and speeds.taken(each, 0) for each in (speed, wanted.ispeed))
        return reported(wanted, ospeed, ispeed)
    is_turned_down = speeds.beyond is Beyond.OLD_ONE_STAYS and speed > speeds.highest
    if (speeds.report is Report.AS_ASKED and not is_turned_down) or not speed:
        return wanted
    if speed == _REPLACEABLE:
        custom = adapter.setserial.rewrites_speed and int(custom_speed(info))
        speed = custom or adapter.setserial.in_place_of_38400.get(info.flags & SPD_MASK, speed)
    # If setserial has just put too high a speed in the place of 38400, there is no old one.
    speed = speeds.taken(speed, speeds.highest if old.ospeed == wanted.ospeed else old.ospeed)
    return reported(wanted, speed, speed)


def framing_for(cflag: int, speed: int, adapter: Adapter, info: SerialInfo) -> Framing:
    """What accepted settings put on the wire."""
    if cflag & abi.CSIZE in adapter.unmade_sizes:
        cflag |= abi.CS8
    baud = adapter.speeds.on_the_wire(adapter.speeds.taken(speed or FALLBACK, FALLBACK))
    if speed == _REPLACEABLE:
        replaced = adapter.setserial.in_place_of_38400.get(info.flags & SPD_MASK, 0)
        baud = custom_speed(info) or (replaced if replaced <= adapter.speeds.highest else 0) or baud
    return Framing.of(cflag & _FRAMING_FLAGS, baud)
