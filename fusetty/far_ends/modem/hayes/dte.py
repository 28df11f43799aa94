"""The modem's side of the port: responses, lines, and a call's data under flow control."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from fusetty.errors import Error
from fusetty.far_ends.modem.hayes.parameters import (
    BY_DCE,
    BY_DTE,
    BY_LINE,
    FORMATTER,
    TERMINATOR,
    XON_XOFF,
    XON_XOFF_PASSED,
    Parameters,
)
from fusetty.model.framing import Framing

FAILURES = {"NO CARRIER": 3, "NO DIALTONE": 6, "BUSY": 7, "NO ANSWER": 8}
_CODES = {"OK": 0, "CONNECT": 1, "RING": 2, "ERROR": 4} | FAILURES
_XON, _XOFF = b"\x11", b"\x13"

HIGH_WATER, LOW_WATER = 64 << 10, 16 << 10  # bytes of a call's data that wait for the program
HELD_LIMIT = 64 << 20
# Data is handed over in pieces, since what has been can no longer be stopped.
_PIECE_SECONDS, _LARGEST_PIECE, _PIECES_AHEAD = 0.02, 16 << 10, 2


class Link(Protocol):
    """The port. What is sent, set or marked takes its turn; any thread may use call_later()."""

    def send(self, data: bytes) -> None: ...
    def set_line(self, name: str, level: bool | None) -> None: ...
    def set_line_now(self, name: str, level: bool | None) -> None: ...
    def set_break(self, on: bool) -> None: ...
    def set_format(self, format: str | None) -> None: ...
    def call_later(self, seconds: float, function: Callable[[], object]) -> None: ...
    def mark(self) -> None:
        """Call Dte.piece_arrived() when all that was sent has."""


class Dte:
    def __init__(self, link: Link, parameters: Parameters) -> None:
        self.link, self._parameters = link, parameters
        self.lines = {"dtr": False, "rts": True}  # an RTS that never falls may not be wired
        self.framing = Framing(9600)  # the program's
        self.character_time = 0.0  # which is none on a port without pacing
        self._held: deque[bytearray | bool] = deque()  # data, and the edges of breaks
        self.held_size = 0
        self._heard_xoff = self._is_breaking = False
        self._stopping_by: int | None = None
        self.on_progress: Callable[[], object] = lambda: None
        self.start()

    def start(self) -> None:
        """The link is new, with DCD low."""
        self._shown: dict[str, bool | None] = {"dcd": False, "dsr": None}
        self._own_framing, self._pieces = self._parameters.switches, 0

    # Responses

    def inform(self, text: str) -> None:
        end = bytes((self._parameters[TERMINATOR], self._parameters[FORMATTER]))
        self.link.send(end * self._parameters["V"] + text.encode() + end)

    def result(self, name: str, detail: str = "") -> None:
        if self._parameters["Q"]:
            return
        if self._parameters["V"] or name not in _CODES:
            self.inform(name + detail)
        else:
            self.link.send(b"%d%c" % (_CODES[name], self._parameters[TERMINATOR]))

    # Lines and format

    def show_carrier(self, on: bool, at_once: bool = False) -> None:
        dsr = None if on or not self._parameters["&S"] else False
        for name, level in (("dsr", dsr), ("dcd", on or not self._parameters["&C"])):
            if level != self._shown[name]:
                self._shown[name] = level
                if at_once:
                    self.link.set_line_now(name, level)
                self.link.set_line(name, level)  # and after any change that still waits

    def apply_format(self) -> None:
        if (framing := self._parameters.framing(self.framing)) != self._own_framing:
            self._own_framing = framing
            self.link.set_format(str(framing) if framing else None)

    # A call's data, towards the program

    def deliver(self, item: bytes | bool) -> None:
        if isinstance(item, bool):
            self._held.append(item)
        elif item:
            self._held.append(bytearray(item))
            self.held_size += len(item)
        if self.held_size > HELD_LIMIT:
            raise Error(
                f"a modem holds {HELD_LIMIT >> 20} MiB of a call; read it, or use flow control"
            )
        self.advance()

    def piece_arrived(self) -> None:
        self._pieces -= 1
        self.advance()

    def advance(self) -> None:
        size = int(_PIECE_SECONDS / self.character_time) + 1 if self.character_time else HELD_LIMIT
        while self._held and self._pieces < _PIECES_AHEAD and not self._is_stopped():
            self._send_held(min(size, _LARGEST_PIECE))
            self._pieces += 1
            self.link.mark()
        self.on_progress()

    def leave_data_state(self, discard: bool = False) -> None:
        """Flow control ends with it."""
        if discard:
            self._held.clear()
            self.held_size = 0
        self._send_held(self.held_size + 1)
        self._set_break(False)
        self._heard_xoff = False
        self.stop_program(False)

    def _send_held(self, room: int) -> None:
        held = self._held
        while held and room:
            if isinstance(item := held[0], bool):
                self._set_break(item)
            else:
                piece = bytes(item[:room])
                del item[:room]
                room, self.held_size = room - len(piece), self.held_size - len(piece)
                self.link.send(piece)
                if item:
                    return
            held.popleft()

    def _set_break(self, on: bool) -> None:
        if on != self._is_breaking:
            self._is_breaking = on
            self.link.set_break(on)

    # Flow control

    def obey_flow_characters(self, data: bytes) -> bytes:
        """What is left of `data` for the other party."""
        method = self._parameters[BY_DTE]
        if method in (XON_XOFF, XON_XOFF_PASSED) and (_XON in data or _XOFF in data):
            self._heard_xoff = data.rfind(_XOFF) > data.rfind(_XON)
            self.advance()
        return data.translate(None, _XON + _XOFF) if method == XON_XOFF else data

    def stop_program(self, stop: bool) -> None:
        if stop == (self._stopping_by is not None):
            return
        method = self._parameters[BY_DCE] if stop else self._stopping_by
        self._stopping_by = method if stop else None
        if method == XON_XOFF:
            self.link.send(_XOFF if stop else _XON)
        elif method == BY_LINE:
            self.link.set_line_now("cts", False if stop else None)

    def _is_stopped(self) -> bool:
        return self._heard_xoff or (self._parameters[BY_DTE] == BY_LINE and not self.lines["rts"])
