"""Seeded opens, settings and ioctls for a serial port, and playing them on one."""

import errno
import random
import struct

from fusetty.model import abi
from fusetty.model.adapters.serial_info import SERIAL_STRUCT, SerialInfo
from fusetty.model.dialects.dialect import NEW_SERIAL_PORT
from fusetty.model.settings import INT, TERMIOS2, Settings

GIVES = {
    abi.TCGETS2: TERMIOS2.size,
    abi.TIOCGSERIAL: SERIAL_STRUCT.size,
    abi.TIOCGICOUNT: abi.ICOUNT.size,
    abi.TIOCGRS485: 32,
    **dict.fromkeys((abi.TIOCMGET, abi.TIOCSERGETLSR, abi.TIOCOUTQ, abi.TIOCGETD), 4),
    **dict.fromkeys((abi.TIOCGEXCL, abi.TIOCGSOFTCAR, abi.TIOCGPTN, abi.TIOCGPKT), 4),
}
_SHARE_IRQ = 1 << 24
_SPEEDS = (1, 45, 9600, 9700, 31250, 38400, 74880, 116352, 116353, 250000, 3000001, 50_000_000)
_FLAGS = (abi.CSTOPB, abi.PARENB, abi.PARODD, abi.CMSPAR, abi.CREAD, abi.HUPCL, abi.CRTSCTS)
_OUTPUTS = (abi.TIOCM_DTR, abi.TIOCM_RTS, abi.TIOCM_OUT1, abi.TIOCM_OUT2, abi.TIOCM_LOOP)
_INFO = {
    "flags": (0, 0x10, 0x20, 0x30, 0x1000, 0x1010, 0x2000, 0x2030, 0x400, 0x4),
    "custom_divisor": (0, 1, 4, 12, 208, 2500),
    "baud_base": (0, 9600, 921600),
    "closing_wait": (3000, 100),
    "xmit_fifo_size": (0, 16, 64),
    "irq": (9,),
    "line": (7,),
}
_QUESTIONS = [(command,) for command in GIVES if command not in (abi.TCGETS2, abi.TIOCMGET)]
_ORDERS = [
    *((abi.TCFLSH, 2), (abi.TCFLSH, 3), (abi.TCSBRK, 1), (abi.TCXONC, abi.TCOON), (abi.TCXONC, 4)),
    *((abi.TIOCEXCL,), (abi.TIOCNXCL,), (abi.TIOCSRS485, bytes(32)), (abi.TIOCVHANGUP,)),
    *((abi.TIOCSTI, b"x"), (abi.TIOCPKT, bytes(4)), (0x54FF,)),
]


def sequence(seed, length=30):
    """It begins by undoing whatever was done to the port before."""
    chance = random.Random(seed)
    steps = [("open",), ("info", {"flags": 0, "custom_divisor": 0}), ("reset",)]
    steps += [("ioctl", abi.TIOCMSET, INT.pack(0)), ("close",), ("open",)]
    return steps + [_step(chance) for _ in range(length)]


def _step(chance):
    kind = chance.choices(
        ("open", "close", "speed", "cflag", "lines", "info", "other"), (2, 2, 5, 3, 4, 3, 3)
    )[0]
    if kind == "speed":
        codes = (0, abi.CODE_OF_SPEED[38400], abi.BOTHER, chance.choice(list(abi.SPEED_OF_CODE)))
        code, input_code = (
            chance.choices(codes, (1, 2, 3, 3))[0],
            chance.choices(codes, (9, 1, 1, 1))[0],
        )
        return kind, code | input_code << abi.IBSHIFT, *chance.choices(_SPEEDS, k=2)
    if kind == "cflag":
        return kind, sum(chance.sample(_FLAGS, 3)) | chance.randrange(4) << 4
    if kind == "lines":
        command = chance.choice((abi.TIOCMSET, abi.TIOCMBIS, abi.TIOCMBIC))
        return "ioctl", command, INT.pack(sum(chance.sample(_OUTPUTS, chance.randrange(4))))
    if kind == "info":
        names = ["flags", chance.choice(["custom_divisor"] * 6 + list(_INFO))]
        return kind, {name: chance.choice(_INFO[name]) for name in names}
    return ("ioctl", *chance.choice(_QUESTIONS + _ORDERS)) if kind == "other" else (kind,)


def play(open_port, steps):
    """Each step's result, and the settings and lines after it."""
    files, seen = [], []
    try:
        for kind, *arguments in steps:
            result = attempt(_take, open_port, files, kind, *arguments)
            seen.append((result, *(_state(files[-1]) if files else ())))
    finally:
        for file in files:
            file.close()
    return seen[5:]  # the first ones show what was done before


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]


def _take(open_port, files, kind, *arguments):
    if kind == "open" or not files:
        return files.append(open_port())
    file = files[-1]
    if kind == "close":
        return files.pop().close()
    if kind == "ioctl":
        return _comparable(arguments[0], file.ioctl(*arguments))
    if kind == "info":
        info = SerialInfo(*SERIAL_STRUCT.unpack(file.ioctl(abi.TIOCGSERIAL)))
        changes = arguments[0] | {"flags": info.flags & ~0x3434 | arguments[0]["flags"]}
        file.ioctl(abi.TIOCSSERIAL, SERIAL_STRUCT.pack(*info._replace(**changes)))
        return _comparable(abi.TIOCGSERIAL, file.ioctl(abi.TIOCGSERIAL))
    settings = Settings().with_termios(file.ioctl(abi.TCGETS2))
    if kind == "reset":
        settings = NEW_SERIAL_PORT
    elif kind == "speed":
        settings = settings.with_bits("cflag", abi.CBAUD | abi.CIBAUD, arguments[0])
        settings = settings._replace(ispeed=arguments[1], ospeed=arguments[2])
    else:
        settings = settings.with_bits("cflag", sum(_FLAGS) | abi.CSIZE, arguments[0])
    return file.ioctl(abi.TCSETS2, settings.termios2())


def _comparable(command, answer):
    if command == abi.TIOCGSERIAL:  # its number, address and interrupt are the machine's
        info = SerialInfo(*SERIAL_STRUCT.unpack(answer))
        return info._replace(line=0, port=0, irq=0, flags=info.flags & ~_SHARE_IRQ), answer[42:]
    if command in (abi.TIOCGICOUNT, abi.TIOCSERGETLSR):  # these hang on the past, and on time
        return len(answer)
    return answer


def _state(file):
    settings = Settings().with_termios(file.ioctl(abi.TCGETS2)).with_speeds_decoded()
    (lines,) = struct.unpack("I", file.ioctl(abi.TIOCMGET))
    is_uart = SERIAL_STRUCT.unpack(file.ioctl(abi.TIOCGSERIAL))[0]
    if not (is_uart and lines & abi.TIOCM_LOOP):  # QEMU's cables carry no modem lines
        lines &= ~sum(abi.INPUT_LINES.values())
    others = settings._replace(cflag=0, ispeed=0, ospeed=0).termios().hex()
    return hex(settings.cflag), settings.ispeed, settings.ospeed, hex(lines), others
