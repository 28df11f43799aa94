"""Linux's terminal numbers, as x86-64 and aarch64 share them.

They are spelled out because Python's termios module lacks some and takes others from the C
library, which does not always agree with the kernel. A test checks them against the headers.
"""

import struct

# c_iflag
IGNBRK, BRKINT, IGNPAR, PARMRK, INPCK, ISTRIP, INLCR, IGNCR = (1 << n for n in range(8))
ICRNL, IUCLC, IXON, IXANY, IXOFF, IMAXBEL, IUTF8 = (1 << n for n in range(8, 15))

# c_oflag
OPOST, OLCUC, ONLCR, OCRNL, ONOCR, ONLRET, OFILL, OFDEL = (1 << n for n in range(8))
NLDLY = NL1 = 0x100
CRDLY, CR1, CR2, CR3 = 0x600, 0x200, 0x400, 0x600
TABDLY, TAB1, TAB2, TAB3 = 0x1800, 0x800, 0x1000, 0x1800
BSDLY = BS1 = 0x2000
VTDLY = VT1 = 0x4000
FFDLY = FF1 = 0x8000

# c_cflag
CBAUD, BOTHER, CIBAUD, IBSHIFT = 0x100F, 0x1000, 0x100F0000, 16
CSIZE, CS5, CS6, CS7, CS8 = 0x30, 0x00, 0x10, 0x20, 0x30
CSTOPB, CREAD, PARENB, PARODD, HUPCL, CLOCAL = (1 << n for n in range(6, 12))
ADDRB, CMSPAR, CRTSCTS = 1 << 29, 1 << 30, 1 << 31

# c_lflag
ISIG, ICANON, XCASE, ECHO, ECHOE, ECHOK, ECHONL, NOFLSH = (1 << n for n in range(8))
TOSTOP, ECHOCTL, ECHOPRT, ECHOKE, FLUSHO = (1 << n for n in range(8, 13))
PENDIN, IEXTEN, EXTPROC = (1 << n for n in range(14, 17))

# c_cc
VINTR, VQUIT, VERASE, VKILL, VEOF, VTIME, VMIN, VSWTC, VSTART, VSTOP = range(10)
VSUSP, VEOL, VREPRINT, VDISCARD, VWERASE, VLNEXT, VEOL2 = range(10, 17)
NCCS = 19

_OLD_SPEEDS = (0, 50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400)
_NEW_SPEEDS = (
    *(57600, 115200, 230400, 460800, 500000, 576000, 921600, 1000000),
    *(1152000, 1500000, 2000000, 2500000, 3000000, 3500000, 4000000),
)
SPEED_OF_CODE = dict(enumerate(_OLD_SPEEDS)) | dict(enumerate(_NEW_SPEEDS, BOTHER + 1))
CODE_OF_SPEED = {speed: code for code, speed in SPEED_OF_CODE.items()}

IOC_WRITE, IOC_READ = 1, 2


def ioc(direction: int, group: int, number: int, size: int) -> int:
    """An ioctl number that says how much data goes which way."""
    return direction << 30 | size << 16 | group << 8 | number


def sized_twin(command: int, direction: int, size: int) -> int:
    """Our second number for an ioctl whose own has no size. It needs no ptrace rights."""
    return ioc(direction, 0xF7, command & 0xFF, size)


TCGETS, TCSETS, TCSETSW, TCSETSF, TCGETA, TCSETA, TCSETAW, TCSETAF = range(0x5401, 0x5409)
TCSBRK, TCXONC, TCFLSH, TIOCEXCL, TIOCNXCL, TIOCSCTTY = range(0x5409, 0x540F)
TIOCGPGRP, TIOCSPGRP, TIOCOUTQ, TIOCSTI, TIOCGWINSZ, TIOCSWINSZ = range(0x540F, 0x5415)
TIOCMGET, TIOCMBIS, TIOCMBIC, TIOCMSET, TIOCGSOFTCAR, TIOCSSOFTCAR = range(0x5415, 0x541B)
FIONREAD = 0x541B
TIOCCONS, TIOCGSERIAL, TIOCSSERIAL, TIOCPKT = range(0x541D, 0x5421)
TIOCNOTTY, TIOCSETD, TIOCGETD, TCSBRKP = range(0x5422, 0x5426)
TIOCSBRK, TIOCCBRK, TIOCGSID = range(0x5427, 0x542A)
TCGETS2 = ioc(IOC_READ, 0x54, 0x2A, 44)
TCSETS2, TCSETSW2, TCSETSF2 = (ioc(IOC_WRITE, 0x54, n, 44) for n in (0x2B, 0x2C, 0x2D))
TIOCGRS485, TIOCSRS485, TIOCVHANGUP = 0x542E, 0x542F, 0x5437
TIOCSPTLCK, TIOCSIG = (ioc(IOC_WRITE, 0x54, n, 4) for n in (0x31, 0x36))
TIOCGDEV, TIOCGPTPEER = ioc(IOC_READ, 0x54, 0x32, 4), 0x5441
TIOCGPTN, TIOCGPKT, TIOCGPTLCK, TIOCGEXCL = (
    ioc(IOC_READ, 0x54, n, 4) for n in (0x30, 0x38, 0x39, 0x40)
)
TIOCGLCKTRMIOS, TIOCSLCKTRMIOS, TIOCSERGETLSR = 0x5456, 0x5457, 0x5459
TIOCMIWAIT, TIOCGICOUNT = 0x545C, 0x545D
# Ours alone, for `fusetty run`. tty/ioctls/launcher.py says what they do.
FOREGROUND_FOR_ANYONE, COUNT_INPUT = (ioc(IOC_READ, 0xF7, n, 4) for n in (0xF0, 0xF1))
OPENED_FOR = ioc(IOC_WRITE, 0xF7, 0xF2, 4)
AWAIT_DRAIN = ioc(0, 0xF7, 0xF3, 0)  # see server/fuse/drains.py
LONGEST_REASON = 8192
WHY_REFUSED = ioc(IOC_READ, 0xF7, 0xF4, LONGEST_REASON)  # on a ctl/ file, after a refused write
COUNT_LINES = sized_twin(TIOCMIWAIT, 0, 0)  # Ours too: see tty/ioctls/serial.py.

TCOOFF, TCOON, TCIOFF, TCION = range(4)
TCIFLUSH, TCOFLUSH, TCIOFLUSH = range(3)

TIOCM_DTR, TIOCM_RTS, TIOCM_CTS, TIOCM_CAR, TIOCM_RNG, TIOCM_DSR = 2, 4, 0x20, 0x40, 0x80, 0x100
TIOCM_OUT1, TIOCM_OUT2, TIOCM_LOOP = 0x2000, 0x4000, 0x8000
OUTPUT_LINES = {"dtr": TIOCM_DTR, "rts": TIOCM_RTS}
INPUT_LINES = {"dcd": TIOCM_CAR, "dsr": TIOCM_DSR, "cts": TIOCM_CTS, "ri": TIOCM_RNG}
MODEM_LINES = OUTPUT_LINES | INPUT_LINES

ICOUNT = struct.Struct("11I36x")  # struct serial_icounter_struct, with our names for its fields
ICOUNT_NAMES = (
    *("cts", "dsr", "ri", "dcd", "rx", "tx"),
    *("framing", "overrun", "parity", "break", "buffer_overrun"),
)

TIOCPKT_FLUSHREAD, TIOCPKT_FLUSHWRITE, TIOCPKT_STOP, TIOCPKT_START = 1, 2, 4, 8
TIOCPKT_NOSTOP, TIOCPKT_DOSTOP, TIOCPKT_IOCTL = 16, 32, 64

SER_RS485_ENABLED, SER_RS485_RTS_ON_SEND, SER_RS485_RTS_AFTER_SEND = 1, 2, 4
SER_RS485_RX_DURING_TX = 16

# The rest is what the older terminals have and Linux lacks. fusetty.constants publishes it.

# Slots of c_cc
VDSUSP = 17
VSTATUS = 18

ONOEOT = 0x10000  # c_oflag
LOBLK = 0x2000  # c_cflag
DEFECHO = 0x20000  # c_lflag

# struct sgttyb {char ispeed, ospeed, erase, kill; short flags}
TIOCGETP = ioc(IOC_READ, ord("t"), 8, 6)
TIOCSETP = ioc(IOC_WRITE, ord("t"), 9, 6)
# struct tchars {char intr, quit, start, stop, eof, brk}
TIOCSETC = ioc(IOC_WRITE, ord("t"), 17, 6)
TIOCGETC = ioc(IOC_READ, ord("t"), 18, 6)
FIOSNBIO = ioc(IOC_WRITE, ord("f"), 126, 4)

# The Seventh Edition's sg_flags, prefixed because termios uses some of the names.
SG_TANDEM = 0o1
SG_CBREAK = 0o2
SG_LCASE = 0o4
SG_ECHO = 0o10
SG_CRMOD = 0o20
SG_RAW = 0o40
SG_ODDP = 0o100
SG_EVENP = 0o200
SG_XTABS = 0o6000
