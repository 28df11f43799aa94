"""Telnet (RFC 854, 855 and 856), as an RFC 2217 server needs it. No I/O."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from fusetty.errors import Error

SE, DATA_MARK, BREAK, ARE_YOU_THERE, SB = 240, 242, 243, 246, 250
WILL, WONT, DO, DONT, IAC = range(251, 256)
BINARY, SUPPRESS_GO_AHEAD, COM_PORT = _OPTIONS = 0, 3, 44
LONGEST_SUBNEGOTIATION = 1024

_TOKEN = re.compile(
    rb"(?P<data>(?:[^\xff]+|\xff\xff)+)"
    rb"|\xff(?P<verb>[\xfb-\xfe].)"
    rb"|\xff\xfa(?P<body>(?>(?:[^\xff]|\xff\xff)*))\xff[^\xff]"
    rb"|\xff(?P<function>[^\xfa-\xff])",
    re.DOTALL,
)


class Command(NamedTuple):
    """One of RFC 2217's, or Telnet's own BREAK."""

    code: int
    value: bytes = b""


class _Option(enum.Enum):
    ASKED = enum.auto()
    ON = enum.auto()
    OFF = enum.auto()


def com_port(code: int, value: bytes = b"") -> bytes:
    return bytes((IAC, SB, COM_PORT, code)) + _escaped(value) + bytes((IAC, SE))


def _escaped(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


class Telnet:
    """`outgoing` collects what is to be sent to the client.

    A client that never answers our requests is taken for a plain socket: its data is binary.
    """

    def __init__(self) -> None:
        # WILL is for what we do, and DO for what the client does.
        self._options = {
            (verb, option): _Option.ASKED for option in _OPTIONS for verb in (WILL, DO)
        }
        self.outgoing = bytearray(b"".join(bytes((IAC, *each)) for each in self._options))
        self.is_synching = False  # urgent data is coming, and all data before it is dropped
        self._unparsed = b""
        self._heard_cr = self._sent_cr = False

    def has_com_port(self) -> bool:
        return _Option.ON in (self._options[WILL, COM_PORT], self._options[DO, COM_PORT])

    def send(self, data: bytes) -> None:
        if self._options[WILL, BINARY] is _Option.OFF:
            # CR must be followed by LF or NUL, so the NUL for a last CR has to wait for more.
            padding = b"\0" if self._sent_cr and not data.startswith(b"\n") else b""
            self._sent_cr = data.endswith(b"\r")
            data = padding + re.sub(rb"\r(?=[^\n])", b"\r\0", data)
        self.outgoing += _escaped(data)

    def feed(self, data: bytes) -> Iterator[bytes | Command]:
        data, done = self._unparsed + data, 0
        while token := _TOKEN.match(data, done):
            done = token.end()
            if token["data"] and not self.is_synching:
                yield self._decoded(token["data"])
            elif token["verb"]:
                self._negotiate(*token["verb"])
            elif token["function"]:
                yield from self._function(token["function"][0])
            elif token["body"]:
                yield from self._subnegotiation(token["body"].replace(b"\xff\xff", b"\xff"))
        self._unparsed = data[done:]
        if len(self._unparsed) > LONGEST_SUBNEGOTIATION:
            raise Error(f"the client sent a command longer than {LONGEST_SUBNEGOTIATION} bytes")

    def _decoded(self, data: bytes) -> bytes:
        data = data.replace(b"\xff\xff", b"\xff")
        if self._options[DO, BINARY] is not _Option.OFF:
            return data
        after_cr, self._heard_cr = self._heard_cr, data.endswith(b"\r")
        return (data.removeprefix(b"\0") if after_cr else data).replace(b"\r\0", b"\r")

    def _function(self, code: int) -> Iterator[Command]:
        """The others edit lines and stop processes, and a serial port has neither."""
        if code == BREAK:
            yield Command(BREAK)
        elif code == DATA_MARK:
            self.is_synching = False
        elif code == ARE_YOU_THERE:
            self.send(b"\r\n[fusetty: yes]\r\n")

    def _subnegotiation(self, body: bytes) -> Iterator[Command]:
        if len(body) < 2 or body[0] != COM_PORT or body[1] == BREAK:
            return
        if self._options[DO, COM_PORT] is _Option.ASKED:  # some clients go ahead without a word
            self._options[DO, COM_PORT] = _Option.ON
        if self.has_com_port():
            yield Command(body[1], body[2:])

    def _negotiate(self, verb: int, option: int) -> None:
        """Only a request for a change is answered, or two polite ends would never stop."""
        yes, no = (WILL, WONT) if verb in (DO, DONT) else (DO, DONT)
        wanted = _Option.ON if verb in (DO, WILL) else _Option.OFF
        if option not in _OPTIONS:
            if wanted is _Option.ON:
                self.outgoing += bytes((IAC, no, option))
            return
        if self._options[yes, option] not in (wanted, _Option.ASKED):
            self.outgoing += bytes((IAC, yes if wanted is _Option.ON else no, option))
        self._options[yes, option] = wanted
