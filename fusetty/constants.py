"""Numbers for what the older terminals have and Linux lacks. fusetty.h has the same for C."""

from fusetty import abi as _abi

# Slots of c_cc
VDSUSP = 17
VSTATUS = 18

ONOEOT = 0x10000  # c_oflag
LOBLK = 0x2000  # c_cflag
DEFECHO = 0x20000  # c_lflag

# struct sgttyb {char ispeed, ospeed, erase, kill; short flags}
TIOCGETP = _abi.ioc(_abi.IOC_READ, ord("t"), 8, 6)
TIOCSETP = _abi.ioc(_abi.IOC_WRITE, ord("t"), 9, 6)
# struct tchars {char intr, quit, start, stop, eof, brk}
TIOCSETC = _abi.ioc(_abi.IOC_WRITE, ord("t"), 17, 6)
TIOCGETC = _abi.ioc(_abi.IOC_READ, ord("t"), 18, 6)
FIOSNBIO = _abi.ioc(_abi.IOC_WRITE, ord("f"), 126, 4)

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
