"""The telephone line: dialling, ringing, answering, the call's data, and hanging up."""

import enum
import re
from collections.abc import Callable
from functools import partial

from fusetty.far_ends.modem.hayes.dte import HIGH_WATER, LOW_WATER, Dte
from fusetty.far_ends.modem.hayes.parameters import (
    AUTO_ANSWER,
    BLIND_PAUSE,
    CARRIER,
    CARRIER_WAIT,
    COMMA_PAUSE,
    LOSS_DELAY,
    RINGS,
    Parameters,
)

Service = Callable[[bytes], bytes | None]  # what a simulated remote party answers to data
Action = Callable[[], object]

# All faster than a telephone's, for tests' sake
_RING_SECONDS, _RING_PERIOD = 0.2, 1.0
_SETUP_SECONDS = 0.15  # but not before the time in which the end of a command line is ignored
_MODIFIER_SECONDS = {"!": 0.5, "@": 5.0}
_DETECTS_DIAL_TONE, _DETECTS_BUSY = (2, 4), (3, 4)  # values of X
_FOR_EVER = 255  # as the delay after a loss of carrier


class State(enum.Enum):
    ON_HOOK = enum.auto()
    RINGING = enum.auto()
    OFF_HOOK = enum.auto()  # with no call
    CONNECTING = enum.auto()  # D or A is in progress, and can be aborted
    RESUMING = enum.auto()  # O is, and cannot
    ONLINE = enum.auto()
    ONLINE_COMMAND = enum.auto()


_WITH_CARRIER = (State.RESUMING, State.ONLINE, State.ONLINE_COMMAND)


def digits_of(dial_string: str) -> str:
    return re.sub(r"[^0-9*#A-D]", "", dial_string.upper())


class Call:
    """`look_up` says what a number reaches: another modem's Call, a service, or a failure."""

    def __init__(
        self, dte: Dte, parameters: Parameters, look_up: "Callable[[str], Call | Service | str]"
    ) -> None:
        self._dte, self._parameters, self._look_up = dte, parameters, look_up
        self.state = State.ON_HOOK
        self.era = 0  # moves with the state, and outdates the timers of the one before
        self._hang_ups = 0
        self._remote: Call | Service | None = None
        self._dialled = ""  # since it went off hook, with the modifiers
        self._is_backed_up = self._ends_when_delivered = False
        dte.on_progress = self._delivery_moved

    def soon(self, seconds: float, function: Action) -> None:
        era = self.era
        self._dte.link.call_later(seconds, lambda: function() if era == self.era else None)

    def show_carrier(self, at_once: bool = False) -> None:
        self._dte.show_carrier(self.state in _WITH_CARRIER, at_once)

    # Calling

    def dial(self, dial_string: str, then: Action | None) -> None:
        """With `then`, the modem stays off hook in command state, and more digits may follow."""
        parameters, was = self._parameters, self.state
        seconds = _SETUP_SECONDS + dial_string.count(",") * parameters[COMMA_PAUSE]
        seconds += sum(_MODIFIER_SECONDS.get(modifier, 0) for modifier in dial_string)
        is_blind = parameters["X"] not in _DETECTS_DIAL_TONE
        if is_blind and was is not State.OFF_HOOK:
            seconds += parameters[BLIND_PAUSE]
        self._part()
        self._enter(State.CONNECTING)
        self._dialled += dial_string
        party = "NO DIALTONE" if was is State.RINGING else self._look_up(digits_of(self._dialled))
        if party == "NO DIALTONE" and (not is_blind or "W" in dial_string):
            self.soon(_SETUP_SECONDS, partial(self.end, "NO DIALTONE"))
        elif then:
            self.soon(seconds, partial(self._pause_dialling, then))
        else:
            self.soon(seconds, partial(self._reach, party))

    def pick_up(self) -> None:
        if self.state not in _WITH_CARRIER:
            self._part()
            self._enter(State.OFF_HOOK)

    def _pause_dialling(self, then: Action) -> None:
        self._enter(State.OFF_HOOK)
        then()

    def _reach(self, party: "Call | Service | str") -> None:
        self._give_up_in_time()
        if isinstance(party, str):
            self._fail(party)
            return
        self._remote = party
        if isinstance(party, Call):
            party._dte.link.call_later(0, partial(party.incoming, self))
        else:
            self._connect()

    def _give_up_in_time(self) -> None:
        result = "NO ANSWER" if "@" in self._dialled else "NO CARRIER"
        self.soon(self._parameters[CARRIER_WAIT], partial(self.end, result))

    def _fail(self, result: str) -> None:
        """A tone that the modem does not listen for leaves it waiting for a carrier."""
        self._remote = None
        hears_busy = self._parameters["X"] in _DETECTS_BUSY or re.search("[W@]", self._dialled)
        if result != "NO DIALTONE" and (hears_busy or result != "BUSY"):
            self.end(result)

    # Answering

    def incoming(self, caller: "Call | Service") -> None:
        if self.state in _WITH_CARRIER and self._remote is None:
            self.end("NO CARRIER")
        if self.state is State.ON_HOOK:
            self._remote, self._parameters[RINGS] = caller, 0
            self._enter(State.RINGING)
            self._ring()
        elif isinstance(caller, Call):
            self._tell(caller, lambda other: other._fail("BUSY"))

    def answer(self) -> None:
        if self._dialled:  # A after a dial string that ended in a semicolon
            self.dial("", None)
            return
        self._enter(State.CONNECTING)
        self._give_up_in_time()
        self.soon(_SETUP_SECONDS, self._accept)

    def _ring(self) -> None:
        parameters, link = self._parameters, self._dte.link
        parameters[RINGS] = min(parameters[RINGS] + 1, 255)
        link.set_line("ri", True)
        self._dte.result("RING")
        self.soon(_RING_SECONDS, self._end_ring)
        self.soon(_RING_PERIOD, self._ring)

    def _end_ring(self) -> None:
        parameters = self._parameters
        self._dte.link.set_line("ri", False)
        may_answer = self._dte.lines["dtr"] or parameters["&D"] < 2
        if may_answer and 0 < parameters[AUTO_ANSWER] <= parameters[RINGS]:
            self._accept()

    def _accept(self) -> None:
        if self._remote is not None:
            self._tell(self._remote, Call._connect)
            self._connect()

    # In a call

    def _connect(self) -> None:
        dte, is_new = self._dte, self.state is not State.RESUMING
        speed = int(dte.framing.baud)
        self._enter(State.ONLINE)
        self.show_carrier()
        if is_new and self._parameters["reports_carrier"]:
            dte.result(f"+MCR: {CARRIER}")
            dte.result(f"+MRR: {speed}")
        if is_new and self._parameters["reports_rate"]:
            dte.result(f"+ILRR: {speed}")
        dte.result("CONNECT", f" {speed}" if self._parameters["X"] else "")

    def transmit(self, item: bytes | bool) -> None:
        """Data, or an edge of a break."""
        if self.state is not State.ONLINE:
            return
        if isinstance(self._remote, Call):
            self._tell(self._remote, lambda other: other._receive(item))
        elif self._remote is not None and isinstance(item, bytes) and item:
            self._receive(self._remote(item) or b"")

    def escape(self) -> None:
        self._enter(State.ONLINE_COMMAND)
        self._dte.result("OK")
        self._delivery_moved()

    def resume(self) -> None:
        self._enter(State.RESUMING)
        self.soon(_SETUP_SECONDS, self._connect)

    def _receive(self, item: bytes | bool) -> None:
        if self.state is State.ONLINE:
            self._dte.deliver(item)

    def _delivery_moved(self) -> None:
        held = self._dte.held_size
        if self._ends_when_delivered and not held:
            self.end("NO CARRIER")
        else:
            self._set_backed_up(held > (LOW_WATER if self._is_backed_up else HIGH_WATER))

    def _set_backed_up(self, on: bool) -> None:
        """Stop the program whose data is piling up here."""
        if on != self._is_backed_up:
            self._is_backed_up = on
            if isinstance(self._remote, Call):
                self._tell(self._remote, lambda other: other._stop_program(on))
            else:
                self._stop_program(on)

    def _stop_program(self, stop: bool) -> None:
        self._dte.stop_program(stop and self.state is State.ONLINE)

    # Ending

    def dtr_fell(self) -> None:
        mode, was = self._parameters["&D"], self.state
        if mode and was is State.ONLINE:
            self._dte.leave_data_state(discard=True)
        if mode == 1 and was is State.ONLINE and not self._ends_when_delivered:
            self.escape()
        elif mode >= 2 or (mode and was in (State.ONLINE, State.CONNECTING)):
            if mode == 3:
                self._parameters.restore(0)
                self._dte.apply_format()
            if was is not State.RINGING:
                self.hang_up(at_once=True)
            if was in (State.ONLINE, State.CONNECTING, State.RESUMING):
                self.soon(0, partial(self._dte.result, "OK"))

    def port_closed(self) -> None:
        """The OK for the fall of DTR must not reach the next program."""
        if self.state is State.ON_HOOK:
            self.era += 1

    def lose_carrier(self) -> None:
        """The other party has gone."""
        self._part()
        if self.state is State.RINGING:
            self.hang_up()
        elif self.state is State.CONNECTING:
            self.end("NO CARRIER")
        elif self.state in _WITH_CARRIER and self._parameters[LOSS_DELAY] != _FOR_EVER:
            delay = self._parameters[LOSS_DELAY] / 10
            self._dte.link.call_later(delay, partial(self._clear, self._hang_ups))

    def end(self, result: str) -> None:
        """V.250 6.2.8 has DCD fall before the result."""
        self._enter(State.OFF_HOOK)
        self.show_carrier()
        self._dte.result(result)
        self.hang_up()

    def hang_up(self, at_once: bool = False) -> None:
        self._part()
        self._dialled, self._ends_when_delivered = "", False
        self._hang_ups += 1
        self._enter(State.ON_HOOK)
        self.show_carrier(at_once)

    def _clear(self, hang_ups: int) -> None:
        if hang_ups == self._hang_ups:
            self._ends_when_delivered = True
            self._delivery_moved()

    def _part(self) -> None:
        self._tell(self._remote, Call.lose_carrier)
        self._remote = None

    def _enter(self, state: State) -> None:
        was, self.state = self.state, state
        self.era += 1
        if was is State.RINGING:
            self._dte.link.set_line("ri", False)
        elif was is State.ONLINE:
            self._dte.leave_data_state()
            self._set_backed_up(False)

    def _tell(self, party: "Call | Service | None", message: "Callable[[Call], object]") -> None:
        """Another modem hears it in its own thread, if it is still on the line to us."""
        if isinstance(party, Call):
            party._dte.link.call_later(0, lambda: message(party) if party._remote is self else None)
