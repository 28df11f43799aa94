"""A Hayes modem at the far end of a port. hayes/ has its logic."""

import contextlib
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from fusetty.client.arguments import as_bytes
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.callbacks import call, check_function
from fusetty.far_ends.modem.hayes.call import Call, Service, digits_of
from fusetty.far_ends.modem.hayes.dte import FAILURES, Dte
from fusetty.far_ends.modem.hayes.interpreter import Interpreter
from fusetty.far_ends.modem.hayes.parameters import Parameters
from fusetty.far_ends.responder import Responder
from fusetty.model.framing import Framing
from fusetty.model.text import quote, unknown
from fusetty.traces.file import Event

_PIECE_MARK = 0


class Modem(Responder):
    """`phonebook` says what a number reaches: another Modem, a function, or a result like "BUSY".

    A function is given the data of the call and returns the answer. Other numbers echo.
    `requests` lists the command lines, in upper case and without their ends.
    """

    _takes_a_file = False

    def __init__(
        self,
        port: Port,
        phonebook: "Mapping[str, Modem | Service | str] | None" = None,
        *,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        super().__init__(port, format=format, keep_damaged=keep_damaged, strict=strict)
        self.phonebook = dict(phonebook or {})
        for number, entry in self.phonebook.items():
            _party(number, entry)
        is_on_bus = self.port.status()["wiring"].startswith("rs485")  # where echo would collide
        parameters = Parameters(Framing.parse_or_auto(self._own_format), echoes=not is_on_bus)
        self._link = _Link(self)
        self._dte = Dte(self._link, parameters)
        self._call = Call(self._dte, parameters, self._look_up)
        self._interpreter = Interpreter(self._dte, parameters, self._call)
        self.requests = self._interpreter.command_lines
        self._data_times = 0.0, 0.0

    def ring(self, caller: Service | None = None) -> None:
        """Start an incoming call. `caller` answers its data, which is otherwise echoed."""
        if not (caller is None or callable(caller)):
            raise Error(f"the caller is {quote(caller)}; use a function from data to its answer")
        service = _checked(caller or bytes)
        self.call_later(0, lambda: self._call.incoming(service))

    def drop_call(self) -> None:
        """The other party hangs up, or the line is cut."""
        self.call_later(0, self._call.lose_carrier)

    def set_signal(self, strength: int) -> None:
        """Answer AT+CSQ from now on, as a cellular modem does: 0 to 31, or 99 for no signal."""
        self._interpreter.signal = as_strength(strength)

    def on_data(self, data: bytes) -> None:
        """The program has sent these bytes. Call it from an override, or the modem is deaf."""
        self._interpreter.receive(data, *self._data_times)

    def on_line(self, name: str, level: bool) -> None:
        """The program has changed "dtr" or "rts". Call it from an override too."""
        self._dte.lines[name] = level
        if name == "dtr" and not level:
            self._call.dtr_fell()
        self._dte.advance()

    def _on_event(self, event: Event) -> None:
        name, dte = event["event"], self._dte
        if name == "data":
            self._data_times = event["time"], event["end"]
        elif name in ("hello", "open", "settings"):
            if name == "hello":
                dte.lines.update(dtr=bool(event["dtr"]), rts=True)
            with contextlib.suppress(Error):  # a speed of 0 is no format
                dte.framing = Framing.parse(event["format"])
            dte.apply_format()
        elif name == "break":
            self._call.transmit(bool(event["value"]))
        elif name == "close":
            self._call.port_closed()
        elif name == "mark" and event["id"] == _PIECE_MARK:
            dte.piece_arrived()
        elif name == "order":
            self._obey(*json.loads(event["value"]))
        super()._on_event(event)

    def _obey(self, order: str, *arguments: Any) -> None:
        """At once, since the program's next bytes may be right behind it."""
        orders: dict[str, Callable[..., object]] = {
            "ring": partial(self._call.incoming, bytes),
            "drop_call": self._call.lose_carrier,
            "set_signal": self.set_signal,
            "set_line": self._link.set_line,
        }
        orders[order](*arguments)

    def _look_up(self, digits: str) -> Call | Service | str:
        book = {digits_of(str(number)): (number, entry) for number, entry in self.phonebook.items()}
        return _party(*book.get(digits, (digits, bytes)))

    def _open(self) -> None:
        super()._open()
        try:
            self._link.set_line_now("dcd", False)
        except Error:
            super()._close()
            raise
        self._connection.at_once({"orders": True})
        self._dte.start()
        self._call.show_carrier()

    def _heard_all(self) -> None:
        self._dte.leave_data_state()

    def _close(self) -> None:
        with contextlib.suppress(OSError, Error):
            self._call.hang_up()
            self._connection.at_once({"discard": True})
            for name in self._link.driven:
                self._connection.at_once({"now": True, "line": name, "level": None})
        self._outbox.items.clear()
        super()._close()


class _Link:
    def __init__(self, modem: Modem) -> None:
        self._modem, self.call_later = modem, modem.call_later
        self.send, self.set_format = modem.send, modem.set_format
        self.driven = {"dcd", "ri"}  # the lines to release at the end

    def set_line(self, name: str, level: bool | None) -> None:
        self.driven.add(name)
        self._modem.set_line(name, level)

    def set_line_now(self, name: str, level: bool | None) -> None:
        self.driven.add(name)
        with self._modem._unless_gone():
            self._modem._connection.at_once({"now": True, "line": name, "level": level})

    def set_break(self, on: bool) -> None:
        self._modem._queue({"break": on})

    def mark(self) -> None:
        self._modem._queue({"mark": _PIECE_MARK})


def order(port: Port, method: str, *arguments: object) -> None:
    """Call a method of the Modem that runs on this port, in whichever process that is."""
    port._write(".order", json.dumps([method, *arguments]))


def as_strength(strength: object) -> int:
    """A signal's strength, as 3GPP TS 27.007 has it."""
    if type(strength) is not int or strength not in (*range(32), 99):
        raise Error(f"the signal is {quote(strength)}; use 0 to 31, or 99 for none")
    return strength


def _party(number: object, entry: object) -> Call | Service | str:
    if isinstance(entry, Modem):
        return entry._call
    if callable(entry):
        return _checked(entry)
    if not isinstance(entry, str):
        raise Error(f"{quote(number)} reaches {quote(entry)}; use a Modem, a function or a result")
    if entry not in FAILURES:
        raise unknown("dialling result", entry, FAILURES)
    return entry


def _checked(service: Service) -> Service:
    check_function(service, "a call's other party")
    return lambda data: as_bytes(call(service, data) or b"", "the answer of a call's other party")
