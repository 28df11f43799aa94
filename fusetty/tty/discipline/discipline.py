"""The line discipline.

    receive() -> scanner -> line editor -> read buffer -> read()
                    |           |
                 effects       echo -> output processor <- what programs write

receive() stops after any byte that has an effect, so that the terminal acts on effects in order.
"""

from fusetty.model import abi
from fusetty.model.dialects.dialect import Dialect, Extra, WhenFull
from fusetty.model.framing import LineError
from fusetty.model.settings import Settings
from fusetty.tty.discipline.echo import Echo
from fusetty.tty.discipline.editor import LineEditor
from fusetty.tty.discipline.effects import Effect
from fusetty.tty.discipline.flow import FlowControl
from fusetty.tty.discipline.keymap import Key, keymap_for
from fusetty.tty.discipline.opost import OutputProcessor, Piece
from fusetty.tty.discipline.read_buffer import ReadBuffer
from fusetty.tty.discipline.scanner import Scanner

_STORED_KEYS = {Key.MAPPED, Key.NEWLINE, Key.EOF, Key.EOL, Key.DSUSP, Key.BACKSLASH}


class Discipline:
    def __init__(self, dialect: Dialect, settings: Settings) -> None:
        self.dialect, self.settings = dialect, settings
        self.read_buffer = ReadBuffer()
        self._output = OutputProcessor(dialect)
        self._echo = Echo(dialect, self._output)
        self._editor = LineEditor(dialect, self.read_buffer, self._echo, self._output)
        self.effects: list[Effect] = []
        self._flow = FlowControl(self.effects)
        self._scanner = Scanner(
            dialect, self._editor, self._echo, self._flow, self.effects, self._toggle_discarding
        )
        self._rang_bell = False
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        old, self.settings = self.settings, settings
        lflag, extras = settings.lflag, self.dialect.extras
        self._keymap = keymap_for(settings, self.dialect)
        self._canonical = lflag & (abi.ICANON | abi.EXTPROC) == abi.ICANON
        self.discarding = bool(lflag & abi.FLUSHO) and Extra.DISCARD in extras
        self.defers_echo = bool(lflag & abi.DEFECHO) and Extra.DEFECHO in extras
        self._must_retype = bool(lflag & abi.PENDIN) and Extra.PENDIN in extras
        self.echoes_on_read = self.defers_echo or self._must_retype
        self.is_transparent = self._keymap.transparent and not self._must_retype
        self.obeys_flow_keys = bool(self._keymap.flow)
        self._polls_readable_at = 1 if settings.cc[abi.VTIME] else max(1, settings.cc[abi.VMIN])
        self._rings = bool(settings.iflag & abi.IMAXBEL) and Extra.IMAXBEL in extras
        self.notices_errors = any(map(self._notices, LineError))
        self._output.configure(settings, self._keymap.xcase)
        self._raw_output = not (self._output.enabled or self.discarding)
        self._echo.configure(settings)
        for part in (self._editor, self._flow, self._scanner):
            part.configure(settings, self._keymap)
        if (old.lflag ^ lflag) & (abi.ICANON | abi.EXTPROC):
            self.read_buffer.change_mode(self._canonical, self.dialect.eof_is_nul)
            self._editor.printing_erased = False
            self._scanner.quote_next = self._scanner.after_backslash = False
        if old.iflag & ~settings.iflag & abi.IXON and not self.stopped_by_call:
            self._flow.resume()

    def reset(self) -> None:
        """Be as for a new open, but for the input."""
        self._echo.clear()
        self._output.column = self._output.line_column = 0
        self._scanner.quote_next = self._flow.stopped_by_call = False
        self._flow.set_stopped(False)

    # Reading

    def ready(self) -> bool:
        return bool(self.read_buffer.line_ends if self._canonical else self.read_buffer.size)

    def readable(self) -> int:
        """FIONREAD."""
        return self.read_buffer.in_lines() if self._canonical else self.read_buffer.size

    def polls_readable(self) -> bool:
        if self._canonical:
            return bool(self.read_buffer.line_ends)
        return self.read_buffer.size >= self._polls_readable_at

    def is_full_of_readable(self) -> bool:
        return self.room() <= 0 and self.ready()

    def read(self, size: int) -> bytes | None:
        """None if nothing is readable, or if all it took was a DSUSP, which leaves an effect."""
        buffer = self.read_buffer
        if not (buffer.line_ends if self._canonical else buffer.size):
            return None
        if buffer.suspends:
            reach = min(buffer.start + size, buffer.line_ends[0] if self._canonical else buffer.end)
            if buffer.suspends[0] < reach:
                taken = buffer.take(buffer.suspends.popleft() - buffer.start)
                (buffer.take_line if self._canonical else buffer.take)(1)
                self.effects.append(Effect.SUSPEND)
                return taken or None
        if self._canonical:
            return buffer.take_line(size)
        taken = buffer.take(size)
        if self.settings.lflag & abi.ICANON and not buffer.size:
            # Under EXTPROC the other side does the editing, and a lone EOF is all that we judge.
            return b"" if taken == self.settings.cc[abi.VEOF : abi.VEOF + 1] else taken
        return taken

    def put_back(self, taken: bytes) -> None:
        self.read_buffer.put_back(taken)

    def flush_input(self) -> None:
        self._scanner.flush_input()

    def retype_if_pending(self) -> None:
        """PENDIN: show the unread input again."""
        if self._must_retype:
            self.configure(self.settings.with_flag("lflag", abi.PENDIN, False))
            if self._keymap.echoes:
                self._echo.show(self.read_buffer.finished_lines() + self.read_buffer.typed_line())

    # Writing and echo

    def begin_write(self) -> bool:
        """True if what is written goes out as it is, with no echo ahead of it."""
        self._editor.disturbed = True
        return self._raw_output and not self._echo.size

    def whole_lines(self, data: bytes, room: int) -> bytes | None:
        """A short cut for the commonest write. None if it has to go through process_output()."""
        return None if self._echo.size or self.discarding else self._output.whole_lines(data, room)

    def process_output(self, data: bytes, room: int) -> tuple[int, list[Piece]]:
        """How much of `data` fits in `room` bytes, and what it becomes."""
        pieces: list[Piece] = []
        return 0 if self.discarding else self._output.process(data, room, pieces), pieces

    def has_fresh_echo(self) -> bool:
        return self._echo.fresh

    def render_echo(self, room: int) -> list[Piece]:
        return self._echo.render(room) if self._echo.size else []

    def trim_echo(self) -> bool:
        """Drop what is too old to keep, and say whether any is left."""
        self._echo.trim()
        return bool(self._echo.size)

    def discard_echo(self) -> None:
        self._echo.clear()

    def show_status(self, line: bytes) -> None:
        self._echo.text(line)
        self._editor.show_line_again()

    def _toggle_discarding(self) -> None:
        self.configure(self.settings.with_flag("lflag", abi.FLUSHO, not self.discarding))
        if self.discarding:
            self.effects.append(Effect.FLUSH_OUTPUT)

    # Flow control

    @property
    def stopped(self) -> bool:
        return self._flow.stopped

    @property
    def stopped_by_call(self) -> bool:
        return self._flow.stopped_by_call

    def stop_by_call(self, stopped: bool) -> None:
        self._flow.stop_by_call(stopped)

    def look_ahead(self, waiting: bytes) -> None:
        self._flow.look_ahead(waiting)

    # Receiving

    def room(self) -> int:
        free = self.dialect.input_limit - self.read_buffer.size
        # Under PARMRK one byte may become three.
        return free // 3 if self.settings.iflag & abi.PARMRK else free

    def receive(self, data: bytes, flow_seen: bool = False) -> int:
        """Take some of `data` and say how much. `flow_seen`: look_ahead() has had these bytes."""
        if self._must_retype:
            self.retype_if_pending()
        keymap, room = self._keymap, self.room()
        self._scanner.flow_seen = flow_seen
        if room > 0:
            data = data[:room]
            self._rang_bell = False
            if keymap.transparent and not self._scanner.quote_next:
                self.read_buffer.add(data)
                return len(data)
        if keymap.folding:
            data = data.translate(keymap.folding)
        done = self._scanner.scan(data) if room > 0 else self._receive_when_full(data)
        if done and done >= room and self._echo.fresh:
            self.effects.append(Effect.SEND_ECHO)  # Linux does, each time it has filled its queue
        return done

    def receive_error(self, error: LineError, byte: int) -> bool:
        """Take a break or a damaged character, or return False if it has to wait."""
        iflag, is_break = self.settings.iflag, error is LineError.BREAK
        if not self._notices(error):
            return bool(self.receive(bytes((byte,))))
        if self.room() <= 0 and self._waits_when_full():
            return False
        self._scanner.quote_next = False
        if iflag & (abi.IGNBRK if is_break else abi.IGNPAR):
            return True
        self._scanner.after_backslash = False
        if is_break and iflag & abi.BRKINT:
            self._scanner.raise_signal(Effect.INTERRUPT, self.dialect.break_obeys_noflsh)
        elif self.room() > 0 or self.dialect.when_full is WhenFull.DISCARD_ALL:
            self.read_buffer.add(bytes((0xFF, 0, byte)) if iflag & abi.PARMRK else b"\0")
            self._discard_if_overfull()
        elif self._rings:
            self._echo.text(b"\a")
        return True

    def _notices(self, error: LineError) -> bool:
        """If not, the character is taken for a good one."""
        if error is LineError.BREAK:
            return bool(self.settings.iflag & (abi.IGNBRK | abi.BRKINT | abi.PARMRK))
        if error is LineError.FRAMING and not self.dialect.framing_needs_inpck:
            return True
        return bool(self.settings.iflag & abi.INPCK)

    def _discard_if_overfull(self) -> None:
        if self.read_buffer.size > self.dialect.input_limit:
            self.read_buffer.clear("overflow")
            self._scanner.after_backslash = False

    def _waits_when_full(self) -> bool:
        policy, icanon = self.dialect.when_full, self.settings.lflag & abi.ICANON
        if policy is WhenFull.TRUNCATE:
            return not icanon or self.read_buffer.line_start != self.read_buffer.start
        return policy is WhenFull.DROP and not icanon

    def _receive_when_full(self, data: bytes) -> int:
        """Take one special byte or one run of ordinary ones, as the dialect sees fit."""
        if self._waits_when_full():
            if self._rings and not self._rang_bell:
                self._rang_bell = True
                self._echo.text(b"\a")
            return 0
        buffer, limit, policy = self.read_buffer, self.dialect.input_limit, self.dialect.when_full
        if policy is WhenFull.DISCARD_ALL:
            done = self._scanner.scan(data[:1])
            self._discard_if_overfull()
            return done
        scanner, match = self._scanner, self._keymap.find_key(data)
        data = data[: 1 if scanner.quote_next else max(1, match.start()) if match else len(data)]
        key = None if scanner.quote_next else self._keymap.keys.get(data[0], (None,))[0]
        rings = self._rings and key in (None, Key.MAPPED)
        if rings or (policy is WhenFull.DROP and (key is None or key in _STORED_KEYS)):
            if buffer.size + 1 + (data[0] == 0xFF) <= limit:  # PARMRK's reserve is not needed
                return scanner.scan(data[:1])
            scanner.quote_next = False
            if self._flow.stopped and self._flow.is_resumed_by(key):
                self._flow.resume()
            if rings:
                self._echo.text(b"\a" * len(data))
            return len(data)
        done = self._scanner.scan(data)
        if not buffer.line_ends:  # the one place past the limit is kept for the line's end
            buffer.drop_newest(max(0, buffer.size - limit))
        return done
