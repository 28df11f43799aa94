"""A modem's logic on a clock that tests move by hand."""

from fusetty.engine.clock import Clock, Timer
from fusetty.far_ends.modem.hayes.call import Call
from fusetty.far_ends.modem.hayes.dte import Dte
from fusetty.far_ends.modem.hayes.interpreter import Interpreter
from fusetty.far_ends.modem.hayes.parameters import Parameters

OK, ERROR, NO_CARRIER = b"\r\nOK\r\n", b"\r\nERROR\r\n", b"\r\nNO CARRIER\r\n"
CONNECT, RING = b"\r\nCONNECT 9600\r\n", b"\r\nRING\r\n"


class Bench:
    """It is the modem's link, and the program on its port. `log` has all that it did, in order."""

    def __init__(self, setup="", book=None, clock=None, switches=None):
        self.clock, self.book, self.log = clock or Clock(), book or {}, []
        self.lines, self.format = {"dcd": False}, None
        parameters = Parameters(switches)
        self.dte = Dte(self, parameters)
        self.dte.lines.update(dtr=True, rts=True)
        self.call = Call(self.dte, parameters, lambda digits: self.book.get(digits, bytes))
        self.interpreter = Interpreter(self.dte, parameters, self.call)
        assert not self.at(f"E0{setup}").endswith(ERROR)

    def send(self, data):
        self.log.append(data)

    def set_line(self, name, level):
        self.lines[name] = level
        self.log.append((name, level))

    set_line_now = set_line

    def set_break(self, on):
        self.log.append(("break", on))

    def set_format(self, format):
        self.format = format
        self.log.append(("format", format))

    def call_later(self, seconds, function):
        Timer(self.clock, function).after(seconds)

    def mark(self):
        self.call_later(0.001, self.dte.piece_arrived)

    def type(self, data, wait=0.5):
        """Returns what the modem sent in that time."""
        if data:
            self.interpreter.receive(data, self.clock.now, self.clock.now)
        return self.wait(wait)

    def wait(self, seconds):
        self.clock.advance(seconds)
        self.last, self.log = self.log, []
        return b"".join(item for item in self.last if isinstance(item, bytes))

    def at(self, body, wait=0.5):
        return self.type(f"AT{body}\r".encode(), wait)

    def set_dtr(self, level):
        self.dte.lines["dtr"] = level
        if not level:
            self.call.dtr_fell()
        return self.wait(0.01)

    def set_rts(self, level):
        self.dte.lines["rts"] = level
        self.dte.advance()
        return self.wait(0.5)

    def escape(self):
        self.wait(1)
        assert self.type(b"+++", 1.1).endswith(OK)


def online(setup="", **options):
    bench = Bench(setup, **options)
    assert bench.at("D1") == CONNECT
    return bench


def pair(setup="", called_setup=""):
    """Two modems in a call."""
    called = Bench(f"S0=1{called_setup}")
    caller = online(setup, book={"1": called.call}, clock=called.clock)
    assert called.wait(0) == RING + CONNECT
    return caller, called
