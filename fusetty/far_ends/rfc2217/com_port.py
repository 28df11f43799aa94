"""RFC 2217's commands, carried out on an open port. Each is answered at once."""

import fcntl
from collections.abc import Callable

from fusetty.client.tty_control import TtyControl, if_it_can
from fusetty.far_ends.rfc2217.queue import Break, OutputQueue
from fusetty.far_ends.rfc2217.state import (
    DATA_READY,
    HOLDING_EMPTY,
    SHIFT_EMPTY,
    LineState,
    ModemState,
)
from fusetty.far_ends.rfc2217.telnet import BREAK, Command
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.framing import MAX_SPEED, Framing
from fusetty.model.stty.parse import parse

SIGNATURE, BAUD, SIZE, PARITY, STOP, CONTROL, LINE_STATE, MODEM_STATE = range(8)
SUSPEND, RESUME, LINE_MASK, MODEM_MASK, PURGE = range(8, 13)
_PARITIES = "NOEMS"  # numbered from 1
_POSSIBLE = {BAUD: range(1, MAX_SPEED + 1), SIZE: range(5, 9), PARITY: range(1, 6), STOP: (1, 2)}
_TWO_STOP_BITS, _ONE_AND_A_HALF = 2, 3
_BREAK_QUERY, _BREAK_ON, _BREAK_OFF = 4, 5, 6
_BREAK_SECONDS = 0.25  # Telnet's own has no length
_LINE_QUERIES = {7: "dtr", 10: "rts"}  # the next two numbers raise and lower the line
_LEVELS = None, True, False
_FLOW = {1: "-crtscts -ixon -ixoff", 2: "-crtscts ixon ixoff", 3: "crtscts -ixon -ixoff"}
_INBOUND = {13: "", 14: "-ixoff", 15: "ixoff", 16: "", 18: ""}  # RTS goes with CTS or not at all
_PURGE_RECEIVED, _PURGE_UNSENT = 1, 2


class ComPort:
    """`tell` sends the client a reply or a notification, given the client's code for it."""

    def __init__(
        self,
        fd: int,
        adapter: Adapter,
        framing: Framing | None,
        tell: Callable[[int, bytes], object],
    ) -> None:
        self._tty, self._tell = TtyControl(fd), tell
        self.output = OutputQueue(self._tty)
        self.suspended = False
        self._set("raw -echo -iexten clocal cread")
        self._found = self._tty.settings()
        if framing:
            self._set(f"{int(framing.baud)} {framing.size}{framing.parity}{framing.stop_bits}")
        self._promised: dict[int, Command] = {}  # the changes of format that wait their turn
        self._asked_for_half = False
        self._break: tuple[Break, float] | None = None  # and when the client began it
        self._tty.count_lines()
        self._counts, self._written = self._tty.counts(), 0
        self._modem, self._line = ModemState(self._tty.levels(), adapter.ring_edges), LineState()

    def restore(self) -> None:
        """Disconnect, and leave the format and flow control as they were found."""
        self.output.purge()
        self._tty.set_break(False)
        for name in abi.OUTPUT_LINES:
            self._drive(name, False)
        self._tty.configure(self._found)

    def carry_out(self, command: Command) -> None:
        """A value that cannot be set is answered with the one in force."""
        code, value = command
        number = int.from_bytes(value) if len(value) == (4 if code == BAUD else 1) else None
        if code == SIGNATURE and not value:
            self._tell(code, b"fusetty")
        elif code in _POSSIBLE:
            self._set_format(command, number or 0)
        elif code == CONTROL:
            self._reply(code, self._control(number or 0))
        elif code in (SUSPEND, RESUME):
            self.suspended = code == SUSPEND
        elif code in (LINE_MASK, LINE_STATE, MODEM_MASK, MODEM_STATE):
            self._reply(code, self._mask_or_state(code, number))
        elif code == PURGE:
            self._reply(code, self._purge(number if number in (1, 2, 3) else 0))
        elif code == BREAK:
            self.output.add(Break(_BREAK_SECONDS))

    def greet(self) -> None:
        """A client has no other way to learn the lines' first levels."""
        modem = self._modem
        if modem.value & modem.mask or modem.mask == 0xFF:
            self._reply(MODEM_STATE, modem.value & modem.mask)

    def notify(self, has_received: bool = False) -> None:
        counts, levels = self._tty.counts(), self._tty.levels()
        counted, self._counts = counts - self._counts, counts
        if not self._modem.has_levels(levels) or counted.keys() & levels:
            later = self._tty.counts()
            steady = {name: level for name, level in levels.items() if later[name] == counts[name]}
            for value in self._modem.changes(counted, steady):
                self._reply(MODEM_STATE, value)
        if self._line.mask:
            if self._written != self.output.written:  # it has been busy, if only for a moment
                self._written, self._line.value = self.output.written, 0
            for value in self._line.changes(counted, self._emptiness() | DATA_READY * has_received):
                self._reply(LINE_STATE, value)

    def _emptiness(self) -> int:
        if self._tty.unsent():
            return 0
        return HOLDING_EMPTY | SHIFT_EMPTY * self.output.port_is_empty()

    def end_break(self) -> None:
        if self._break:
            pending, began = self._break
            pending.seconds, self._break = monotonic() - began, None
            self.output.advance()

    def _reply(self, code: int, number: int) -> None:
        self._tell(code, number.to_bytes(4 if code == BAUD else 1))

    def _mask_or_state(self, code: int, number: int | None) -> int:
        self.notify()  # of what has happened under the old mask
        self._written, self._line.value = self.output.written, self._emptiness()
        state = self._line if code in (LINE_MASK, LINE_STATE) else self._modem
        if code in (LINE_STATE, MODEM_STATE):  # not in the RFC, but clients poll in this way
            return state.value & state.mask
        if number is not None:
            state.mask = number
        return state.mask

    def _set(self, words: str) -> None:
        old = self._tty.settings()
        if (new := parse(words.split(), old).settings) != old:
            self._tty.configure(new)

    def _format(self) -> dict[int, int]:
        settings = self._tty.settings()
        framing = Framing.of(settings.cflag, 9600)
        parity = _PARITIES.index(framing.parity) + 1
        return {BAUD: settings.ospeed, SIZE: framing.size, PARITY: parity, STOP: framing.stop_bits}

    def _in_force(self, code: int) -> int:
        promised = self._promised.get(code)
        return int.from_bytes(promised.value) if promised else self._format()[code]

    def _set_format(self, command: Command, number: int) -> None:
        code, is_answered = command.code, False
        if code == STOP and number in (*_POSSIBLE[STOP], _ONE_AND_A_HALF):
            # A UART has one flag for long stop bits, which gives 1.5 when there are 5 data bits.
            self._asked_for_half = number == _ONE_AND_A_HALF
            if self._asked_for_half and self._in_force(SIZE) == 5:
                number = _TWO_STOP_BITS
                command = Command(code, number.to_bytes())

        def change() -> None:
            wanted = self._format() | {code: number}
            shape = f"{wanted[SIZE]}{_PARITIES[wanted[PARITY] - 1]}{wanted[STOP]}"
            with if_it_can():
                self._set(str(number) if code == BAUD else shape)
            if self._promised.get(code) is command:
                del self._promised[code]
                if is_answered and self._in_force(code) != number:
                    self._reply_with_format(code)

        if number in _POSSIBLE[code] and number != self._in_force(code):
            self._promised[code] = command
            self.output.add(change)
        self._reply_with_format(code)
        is_answered = True

    def _reply_with_format(self, code: int) -> None:
        number = self._in_force(code)
        is_long = (code, number) == (STOP, _TWO_STOP_BITS)
        is_half = is_long and self._asked_for_half and self._in_force(SIZE) == 5
        self._reply(code, _ONE_AND_A_HALF if is_half else number)

    def _control(self, number: int) -> int:
        if number == _BREAK_ON and not self._break:
            self._break = Break(), monotonic()
            self.output.add(self._break[0])
        elif number == _BREAK_OFF:
            self.end_break()
        if _BREAK_QUERY <= number <= _BREAK_OFF:
            return _BREAK_ON if self._break else _BREAK_OFF
        for query, name in _LINE_QUERIES.items():
            if query <= number <= query + 2:
                return query + (1 if self._drive(name, _LEVELS[number - query]) else 2)
        is_inbound = number in _INBOUND
        if not (is_inbound and self._tty.settings().cflag & abi.CRTSCTS):
            self._set((_FLOW | _INBOUND).get(number, ""))
        settings = self._tty.settings()
        software = settings.iflag & (abi.IXOFF if is_inbound else abi.IXON)
        return (3 if settings.cflag & abi.CRTSCTS else 2 if software else 1) + 13 * is_inbound

    def _drive(self, name: str, level: bool | None) -> bool:
        """Return the level in force. A port that lacks the line has it low."""
        with if_it_can():
            if level is not None:
                self._tty.set_line(name, level)
            return bool(self._tty.get_int(abi.TIOCMGET) & abi.OUTPUT_LINES[name])
        return False

    def _purge(self, which: int) -> int:
        if which & _PURGE_RECEIVED:
            fcntl.ioctl(self._tty.fd, abi.TCFLSH, abi.TCIFLUSH)
        if which & _PURGE_UNSENT:
            self.output.purge()
        return which
