"""Finding the special bytes in input, and doing what each one asks."""

from collections.abc import Callable

from fusetty.model import abi
from fusetty.model.dialects.dialect import Dialect
from fusetty.model.settings import Settings
from fusetty.tty.discipline.characters import ASCII_UPPER, XCASE_SYMBOLS
from fusetty.tty.discipline.echo import HELD_LIMIT, Echo
from fusetty.tty.discipline.editor import LineEditor
from fusetty.tty.discipline.effects import Effect
from fusetty.tty.discipline.flow import FlowControl
from fusetty.tty.discipline.keymap import Key, Keymap

_XCASE_LETTERS = dict(zip(ASCII_UPPER + ASCII_UPPER.lower(), ASCII_UPPER * 2, strict=True))
_XCASE_ALL = _XCASE_LETTERS | {typed: meant for meant, typed in XCASE_SYMBOLS.items()}
_UNSEEN = {Key.START, Key.STOP, Key.IGNORED}  # they may come between a backslash and its byte
_TOKENS_PER_CALL = 512  # keeps one call short, whatever is typed


class Scanner:
    def __init__(
        self,
        dialect: Dialect,
        editor: LineEditor,
        echo: Echo,
        flow: FlowControl,
        effects: list[Effect],
        on_discard: Callable[[], object],
    ) -> None:
        self._dialect, self._editor, self._echo, self._flow = dialect, editor, echo, flow
        self._effects, self._on_discard = effects, on_discard
        self.quote_next = False
        self.after_backslash = False
        self.flow_seen = False  # flow control has looked ahead at the bytes being scanned

    def configure(self, settings: Settings, keymap: Keymap) -> None:
        self._settings, self._keymap = settings, keymap

    def scan(self, data: bytes) -> int:
        """Take bytes up to the first that has an effect, and say how many."""
        keys, find_key, flow = self._keymap.keys, self._keymap.find_key, self._flow
        done, size = 0, len(data)
        for _ in range(_TOKENS_PER_CALL):
            if done == size or self._effects:
                break
            byte = data[done]
            key, mapped = keys.get(byte, (None, byte))
            quoted = self.quote_next
            if flow.stopped and flow.is_resumed_by(None if quoted else key):
                flow.resume()
                break
            if quoted:
                self.quote_next = False
                self._editor.insert(data[done : done + 1], quoted=True)
                done += 1
            elif self.after_backslash and self._escape(key, mapped):
                done += 1
            elif key is None:
                match = find_key(data, done)
                stop = match.start() if match else size
                self._editor.insert(data[done:stop])
                done = stop
            else:
                _ACTIONS[key](self, mapped)
                done += 1
                if self._echo.size > HELD_LIMIT:
                    self._effects.append(Effect.SEND_ECHO)
        return done

    def flush_input(self, cause: str | None = None) -> None:
        self._editor.clear(cause)
        self.after_backslash = False
        self._effects.append(Effect.INPUT_FLUSHED)

    def raise_signal(self, signal: Effect, obeys_noflsh: bool = True) -> None:
        self._effects.append(signal)
        if not (obeys_noflsh and self._settings.lflag & abi.NOFLSH):
            self._echo.clear()
            self._effects.append(Effect.FLUSH_OUTPUT)
            self.flush_input("signal")

    def _on_start(self, _byte: int) -> None:
        if not self.flow_seen:
            self._flow.resume()

    def _on_stop(self, _byte: int) -> None:
        if not self.flow_seen:
            self._flow.set_stopped(True)

    def _on_signal_key(self, signal: Effect, byte: int) -> None:
        self.raise_signal(signal)
        if self._settings.iflag & abi.IXON:
            self._flow.set_stopped(False)
        if self._keymap.echoes:
            self._echo.show(bytes((byte,)))
        else:
            self._effects.append(Effect.SEND_ECHO)

    def _on_lnext(self, _byte: int) -> None:
        self.quote_next = True
        self._editor.announce_lnext()

    def _on_backslash(self, byte: int) -> None:
        self._editor.insert(bytes((byte,)))
        self.after_backslash = True

    def _escape(self, key: Key | None, byte: int) -> bool:
        """If the backslash just typed gives this byte another meaning, let that replace it."""
        self.after_backslash = key in _UNSEEN
        spelled = _XCASE_ALL if self._dialect.xcase_symbols else _XCASE_LETTERS
        if self._dialect.backslash_escapes and key in (Key.ERASE, Key.KILL, Key.EOF):
            return self._editor.replace_backslash(byte, byte)
        if self._keymap.xcase and key in (None, Key.BACKSLASH) and byte in spelled:
            return self._editor.replace_backslash(byte, spelled[byte])
        return False


_ACTIONS: dict[Key, Callable[[Scanner, int], object]] = {
    Key.START: Scanner._on_start,
    Key.STOP: Scanner._on_stop,
    Key.INTR: lambda self, byte: self._on_signal_key(Effect.INTERRUPT, byte),
    Key.QUIT: lambda self, byte: self._on_signal_key(Effect.QUIT, byte),
    Key.SUSP: lambda self, byte: self._on_signal_key(Effect.SUSPEND, byte),
    Key.SWTCH: lambda self, byte: self._effects.append(Effect.SWITCH),
    Key.IGNORED: lambda self, byte: None,
    Key.MAPPED: lambda self, byte: self._editor.insert_mapped(byte),
    Key.ERASE: lambda self, byte: self._editor.erase(byte),
    Key.WERASE: lambda self, byte: self._editor.erase_word(byte),
    Key.KILL: lambda self, byte: self._editor.kill(byte),
    Key.LNEXT: Scanner._on_lnext,
    Key.REPRINT: lambda self, byte: self._editor.reprint(byte),
    Key.NEWLINE: lambda self, byte: self._editor.newline(byte),
    Key.EOF: lambda self, byte: self._editor.end_of_file(byte),
    Key.EOL: lambda self, byte: self._editor.end_of_line(byte),
    Key.DISCARD: lambda self, byte: self._on_discard(),
    Key.DSUSP: lambda self, byte: self._editor.insert_suspend(byte),
    Key.STATUS: lambda self, byte: self._effects.append(Effect.STATUS),
    Key.BACKSLASH: Scanner._on_backslash,
}
