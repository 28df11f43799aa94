"""What the far sides of consoles and of serial ports have in common."""

import errno
import sys

from fusetty.engine.calls import Call, Opening
from fusetty.engine.trace_source import Event as TraceEvent
from fusetty.engine.waits import Condition
from fusetty.errors import Error, refusal
from fusetty.model.framing import Framing, LineError
from fusetty.model.stty.show import describe_briefly, line_format
from fusetty.server.devices.far_end.connection import Connection
from fusetty.server.devices.far_end.script import Action, Command
from fusetty.server.devices.wire import Sender, Wire
from fusetty.tty.lifecycle import Lifecycle
from fusetty.tty.states import Event, State

CONNECTION_LIMIT = 256  # as many as a bus has devices
IN_USE = (State.WAITING_FOR_CARRIER, State.OPEN, State.DRAINING)


class FarSide:
    """What the device sends goes to the far ends that are connected, or else to `wire`."""

    def __init__(self, lifecycle: Lifecycle, wire: Wire, sender: Sender) -> None:
        self.lifecycle, self.wire, self._sender = lifecycle, wire, sender
        self._clock = lifecycle.terminal.clock
        self.connections: list[Connection] = []
        self._facing = [lifecycle]  # the terminals whose programs the far ends talk to
        self._told_open = False
        sender.on_progress = self._sender_moved

    def open(self, call: Call, opening: Opening) -> None:
        if len(self.connections) >= CONNECTION_LIMIT:
            raise refusal(errno.EBUSY)
        self.sync()
        connection = Connection(self._clock, self, self._push_back, self._disconnect)
        if not self.connections:
            self._connect_first()
        self.connections.append(connection)
        present, levels = self.lifecycle.present, self._levels()
        connection.tell(
            "hello", None, open=self._told_open, present=present, **self._modes(), **levels
        )
        call.finish(connection)

    def end(self) -> None:
        for connection in self.connections:
            connection.source.end()

    def hear(self, time: float, end: float, data: bytes, error: LineError | None = None) -> None:
        if not self.connections:
            self.wire.keep(data)
        for connection in self.connections:
            connection.hear(time, end, data, error)

    def order(self, text: str) -> None:
        """Pass a user's order, such as to ring, to the far ends that take orders."""
        takers = [connection for connection in self.connections if connection.takes_orders]
        if not takers:
            raise Error("no modem is running on this port; start one with fusetty modem PORT")
        self.sync()
        for connection in takers:
            connection.tell("order", value=text.strip())

    # What connections ask

    @property
    def sender(self) -> Sender:
        return self._sender

    def room_ahead(self) -> int:
        return sys.maxsize

    def action_for(self, command: Command) -> Action:
        raise NotImplementedError

    def borrow_format(self, borrower: object, framing: Framing | None) -> None:
        raise NotImplementedError

    def return_format(self, borrower: object) -> None:
        pass

    def hang_up(self) -> None:
        for lifecycle in self._facing:
            lifecycle.hang_up()

    def discard_unsent(self) -> None:
        pass

    def sync(self) -> None:
        """Deliver what has arrived, so that the next event comes after it."""

    def is_hearing(self) -> bool:
        return False

    def all_so_far(self) -> Condition:
        """What holds once all that has been written by now has been heard, or lost."""
        return self.lifecycle.terminal.output.is_empty

    # Following the program

    def _connect_first(self) -> None:
        self._listen(True)
        self._told_open = self._is_in_use()

    def _disconnect_last(self) -> None:
        self._listen(False)

    def _disconnect(self, connection: Connection) -> None:
        self.connections.remove(connection)
        self._push_back()
        if not self.connections:
            self._disconnect_last()

    def _listen(self, on: bool) -> None:
        observers, listeners = self.lifecycle.observers, self.lifecycle.terminal.trace.listeners
        (observers.append if on else observers.remove)(self._life_changed)
        (listeners.append if on else listeners.remove)(self._traced)

    def _life_changed(self, event: Event) -> None:
        self._tell_open(self._is_in_use())

    def _traced(self, event: TraceEvent) -> None:
        if event["event"] == "settings":
            self._tell("settings", **self._modes())

    def _is_in_use(self) -> bool:
        return any(lifecycle.state in IN_USE for lifecycle in self._facing)

    def _tell_open(self, is_open: bool) -> None:
        if is_open != self._told_open:
            self._told_open = is_open
            self._tell("open" if is_open else "close", **self._modes() if is_open else {})

    def _tell(self, event: str, **fields: object) -> None:
        self.sync()
        for connection in self.connections:
            connection.tell(event, None, **fields)

    def _program(self) -> Lifecycle:
        return next((each for each in self._facing if each.state in IN_USE), self._facing[0])

    def _modes(self) -> dict[str, str]:
        settings = self._program().terminal.settings
        return {"format": line_format(settings), "settings": describe_briefly(settings)}

    def _levels(self) -> dict[str, int]:
        return {"dtr": 0, "rts": 0}

    def _is_behind(self) -> bool:
        return any(connection.is_behind() for connection in self.connections)

    def _push_back(self) -> None:
        """Hold the program's output up while a far end is behind."""
        raise NotImplementedError

    def _sender_moved(self) -> None:
        self.wire.changed()
        for connection in self.connections:
            connection.script.wake()
