"""What the program sends: commands to carry out, or a call's data."""

from collections.abc import Iterator
from functools import partial

from fusetty.far_ends.modem.hayes.call import Call, State
from fusetty.far_ends.modem.hayes.command_line import (
    Command,
    CommandError,
    Form,
    LineReader,
    number,
    parse,
)
from fusetty.far_ends.modem.hayes.dte import Dte
from fusetty.far_ends.modem.hayes.escape import EscapeDetector
from fusetty.far_ends.modem.hayes.parameters import EDITOR, TERMINATOR, Parameters
from fusetty.model.version import VERSION

_DEAF_SECONDS = 0.125  # after a command line, in which nothing aborts it
_LF = 0x0A
_PROFILES = range(2)
_IDENTITY = {
    "+GMI": "fusetty",
    "+GMM": "fusetty modem",
    "+GMR": f"{VERSION} (fusetty)",  # it must not end in 0, which is OK as a number
    "+GCAP": "+GCAP: +FCLASS, +MS",
}


class Interpreter:
    def __init__(self, dte: Dte, parameters: Parameters, call: Call) -> None:
        self._dte, self._parameters, self._call = dte, parameters, call
        self._reader, self._escape = LineReader(), EscapeDetector(parameters)
        self._deaf_until = -float("inf")
        self._online_era = -1
        self._echo = bytearray()  # sent in runs, not a byte at a time
        self.signal: int | None = None  # for +CSQ, which only a cellular modem knows
        self.command_lines: list[bytes] = []  # as they were understood

    def receive(self, data: bytes, start: float, end: float) -> None:
        """Characters that came back to back between these times of the wire."""
        step, done = (end - start) / (len(data) or 1), 0
        self._dte.character_time = step
        while done < len(data):
            time, state = start + done * step, self._call.state
            if state is State.ONLINE:
                done += self._take_data(data[done:], time, end)
                continue
            byte, done = data[done], done + 1
            self._escape.last_heard = time + step
            if state is State.CONNECTING and time >= self._deaf_until:
                self._call.end("NO CARRIER")
            elif state not in (State.CONNECTING, State.RESUMING):
                self._take_key(byte, time + step)
        self._send_echo()

    def _take_data(self, data: bytes, start: float, end: float) -> int:
        call, escape = self._call, self._escape
        if self._online_era != call.era:
            self._online_era = call.era
            escape.reset()
            self._reader.abandon()
            if start < self._deaf_until and data[0] & 0x7F == _LF:  # a slow one, after D, A or O
                return 1
        if escape.is_complete(start):
            call.escape()
            return 0
        count = escape.feed(data, start, end)
        if escape.is_complete():
            call.soon(escape.guard, lambda: call.escape() if escape.last_heard == end else None)
        call.transmit(self._dte.obey_flow_characters(data[:count]))
        return count

    def _take_key(self, byte: int, end: float) -> None:
        parameters = self._parameters
        if parameters["E"]:
            self._echo.append(byte)
        if (
            body := self._reader.feed(byte, parameters[TERMINATOR], parameters[EDITOR])
        ) is not None:
            self._deaf_until = end + _DEAF_SECONDS
            self._send_echo()
            self.command_lines.append(f"AT{body}".encode())
            self._execute(parse(body))

    def _send_echo(self) -> None:
        if self._echo:
            self._dte.link.send(bytes(self._echo))
            self._echo.clear()

    def _execute(self, commands: Iterator[Command]) -> None:
        result: str | None = "OK"
        try:
            for command in commands:
                result = self._carry_out(command, commands)
                self._call.show_carrier()
                if result != "OK":
                    break
        except CommandError:
            result = "ERROR"
        if result:
            self._dte.result(result)
            self._dte.apply_format()

    def _carry_out(self, command: Command, rest: Iterator[Command]) -> str | None:
        """The result, or None if it comes later."""
        call, parameters = self._call, self._parameters
        name, argument, form = command
        is_in_call = call.state is State.ONLINE_COMMAND
        match name:
            case "D" if not is_in_call:
                call.dial(
                    argument, partial(self._execute, rest) if argument.endswith(";") else None
                )
                return None
            case "A" if not (is_in_call or argument):
                call.answer()
                return None
            case "O":
                number(argument, range(2))  # 1 also retrains, which cannot be seen
                if not is_in_call:
                    return "NO CARRIER"
                call.resume()
                return None
            case "H":
                (call.pick_up if number(argument, range(2)) else call.hang_up)()
            case "Z":
                parameters.restore(number(argument, _PROFILES))
                call.hang_up()
            case "&F":
                number(argument, _PROFILES)
                parameters.restore(None)
            case "&W":
                parameters.store(number(argument, _PROFILES))
            case "I":
                self._dte.inform(_IDENTITY["+GMM"])
            case "P" | "T" if not argument:
                pass  # the exchange takes pulses and tones alike
            case "+CSQ" if self.signal is not None and form in (Form.RUN, Form.TEST):
                values = f"{self.signal},99" if form is Form.RUN else "(0-31,99),(0-7,99)"
                self._dte.inform(f"+CSQ: {values}")
            case _ if name in _IDENTITY and form in (Form.RUN, Form.TEST):
                if form is Form.RUN:
                    self._dte.inform(_IDENTITY[name])
            case _:
                if text := parameters.carry_out(command):
                    self._dte.inform(text)
        return "OK"
