"""One open of ctl/NAME/.far-end. Events are read from it in the order of the wire.

hello               first: open, present, format, settings, dtr, rts
data                data (hex), end, and error if that one byte was damaged
dtr, rts, break     value
open, settings      format, settings
close, unplug, plug
mismatch            as in a trace, and direction: data has crossed, and the formats disagree
order               value: what was written to .order
silence, mark
drained             id, and idle if all of the script has been carried out and has arrived

These commands act at once; script.py has those that wait their turn.

{"drain": id}        report when all that the program has written has been heard
{"silence": seconds} report each gap as long as this, and as long as "characters" if that is given
{"format": text}     the far end's format, until this closes
{"patient": true}    send no faster than the program reads
{"orders": true}     pass on what is written to .order
{"now": true, ...}   a change of a line, ahead of the script
{"hangup": true}     hang the program's terminal up
{"discard": true}    forget the script, and what of it has not begun to leave
"""

import errno
import json
import logging
from collections import deque
from collections.abc import Callable
from functools import partial

from fusetty.engine.calls import WRITABLE, Call, Handle, IoctlShape, nothing
from fusetty.engine.clock import Clock, Timer
from fusetty.engine.trace_source import Event
from fusetty.engine.waits import Condition, Steps
from fusetty.errors import Error, refusal
from fusetty.hardware.waveform import EPSILON
from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.model.text import printable
from fusetty.server.devices.far_end.script import Action, Command, Script, Side, seconds
from fusetty.server.devices.mismatches import Mismatches
from fusetty.server.devices.pipe import Pipe

log = logging.getLogger(__name__)

UNREAD_LIMIT = 256 * 1024  # bytes of JSON; past it, the program's output is held up
_GIVE_UP_AT = 16 << 20  # only changes of lines and settings can go on coming
_LONGEST_COMMAND = 1 << 20
_DRAIN_RECHECK = 0.002  # seconds


class _Events(Pipe):
    on_read: Action = staticmethod(nothing)

    def made_room(self) -> None:
        self.on_read()


class Connection(Handle):
    source: _Events

    def __init__(
        self, clock: Clock, side: Side, on_load: Action, on_close: Callable[["Connection"], object]
    ) -> None:
        self._clock, self._side, self._on_load, self._on_close = clock, side, on_load, on_close
        self.source = _Events()
        self.source.on_read = on_load
        self.script = Script(clock, side, lambda id: self.tell("mark", id=id), self.source.changed)
        self.takes_orders = False
        self._unfinished, self._why_refused = b"", ""
        self._mismatches = Mismatches()
        self._drains: deque[tuple[object, Condition]] = deque()
        self._drain_timer = Timer(clock, self._check_drained)
        self._silence: float | None = None
        self._least_silence = self._silent_characters = 0.0
        self._quiet_since: float | None = None  # until that silence has been reported
        self._silence_timer = Timer(clock, self._check_silence)

    def is_behind(self) -> bool:
        return self.source.readable() > UNREAD_LIMIT and not self.source.ended

    def tell(self, event: str, time: float | None = None, **fields: object) -> None:
        events = self.source
        if events.readable() > _GIVE_UP_AT and not events.ended:
            self._append({"time": self._clock.now, "event": "gap"})
            events.end()
        if not events.ended:
            self._append(
                {"time": self._clock.now if time is None else time, "event": event, **fields}
            )
        if events.readable() > UNREAD_LIMIT:
            self._on_load()

    def hear(self, time: float, end: float, data: bytes, error: LineError | None) -> None:
        if self._silence is not None:
            self._report_silence_until(time)
            if self._silent_characters and data:
                character = (end - time) / len(data)
                self._silence = max(self._least_silence, self._silent_characters * character)
            self._quiet_since = end
            self._silence_timer.at(end + self._silence)
        self.tell("data", time, end=end, data=data.hex(), **{"error": error.value} if error else {})

    def compare_formats(self, data: Event, own: Framing) -> None:
        """Tell of it if this data, from the trace of the program's port, had another format."""
        for mismatch in self._mismatches.shown_by(data, [("the far end", own)]):
            self._append(mismatch | {"direction": "tx" if data["event"] == "tx" else "rx"})

    def read(self, call: Call, size: int) -> None:
        self.source.read(call, size)

    def write(self, call: Call, data: bytes) -> None:
        self.source.waits.run(call, self._write(call, data))

    def poll(self) -> int:
        return self.source.poll() | (WRITABLE if self._is_writable() else 0)

    def ioctl_shape(self, command: int) -> IoctlShape:
        if command != abi.WHY_REFUSED:
            raise refusal(errno.ENOTTY)
        return IoctlShape(gives=abi.LONGEST_REASON)

    def ioctl(self, call: Call, command: int, value: int, data: bytes) -> None:
        call.finish(printable(self._why_refused).encode()[: abi.LONGEST_REASON])

    def close(self) -> None:
        self.script.discard()
        self._drain_timer.cancel()
        self._silence_timer.cancel()
        self._side.return_format(self.script)
        self._on_close(self)

    def _append(self, event: dict[str, object]) -> None:
        self.source.put(json.dumps(event).encode() + b"\n")

    def _is_writable(self, for_data: bool = True) -> bool:
        return self.source.ended or self.script.has_room(for_data)

    def _write(self, call: Call, data: bytes) -> Steps[int]:
        is_writable = partial(self._is_writable, b'"data"' in data)
        if call.nonblocking and not is_writable():
            raise refusal(errno.EAGAIN)
        yield is_writable
        if self.source.ended:
            raise refusal(errno.EIO)
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        try:
            if len(self._unfinished) > _LONGEST_COMMAND:
                raise Error(f"a command is at most {_LONGEST_COMMAND} bytes")
            for line in filter(bytes.strip, lines):
                self._obey({**json.loads(line)})
        except (Error, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            self._unfinished, self._why_refused = b"", str(error)
            log.warning("ctl/.far-end: %s", error)
            raise refusal(errno.EINVAL) from None
        return len(data)

    def _obey(self, command: Command) -> None:
        if "drain" in command:
            self._drains.append((command["drain"], self._side.all_so_far()))
            self._check_drained()
        elif "silence" in command:
            self._silence = None if command["silence"] is None else seconds(command["silence"])
            self._least_silence = self._silence or 0
            self._silent_characters = seconds(command.get("characters", 0))
        elif "format" in command:
            self._side.borrow_format(self.script, Framing.parse_or_auto(str(command["format"])))
        elif "patient" in command:
            self.script.is_patient = bool(command["patient"])
        elif "orders" in command:
            self.takes_orders = bool(command["orders"])
        elif command.get("now"):
            self._side.action_for(command)()
        elif "hangup" in command:
            self._side.hang_up()
        elif "discard" in command:
            self.script.discard()
            self._side.discard_unsent()
        else:
            self.script.add(command)

    def _check_drained(self) -> None:
        self._side.sync()
        while self._drains and self._drains[0][1]():
            self.tell("drained", id=self._drains.popleft()[0], idle=self.script.is_idle())
        if self._drains:
            self._drain_timer.after(_DRAIN_RECHECK)

    def _check_silence(self) -> None:
        self._side.sync()  # what it delivers sets the timer again
        if not (self._silence_timer.ticket or self._side.is_hearing()):
            self._report_silence_until(self._clock.now)
        elif not self._silence_timer.ticket:  # in case that character is lost
            self._silence_timer.after(max(self._silence or 0, _DRAIN_RECHECK))

    def _report_silence_until(self, time: float) -> None:
        since, silence = self._quiet_since, self._silence
        if since is not None and silence is not None and time + EPSILON >= since + silence:
            self._quiet_since = None
            self.tell("silence", since + silence)
