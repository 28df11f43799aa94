"""The line being typed: adding to it, erasing from it, and how that looks."""

from fusetty.model import abi
from fusetty.model.dialects.dialect import Dialect
from fusetty.model.settings import Settings
from fusetty.tty.discipline.characters import CONTINUATION, TAB, WIPE, WORD
from fusetty.tty.discipline.echo import Echo, Step
from fusetty.tty.discipline.keymap import Keymap
from fusetty.tty.discipline.opost import OutputProcessor
from fusetty.tty.discipline.read_buffer import ReadBuffer


class LineEditor:
    def __init__(
        self, dialect: Dialect, buffer: ReadBuffer, echo: Echo, output: OutputProcessor
    ) -> None:
        self._dialect, self._buffer, self._echo, self._output = dialect, buffer, echo, output
        self.printing_erased = False  # between the \ and / of ECHOPRT
        self.disturbed = False  # other output has come since the line began
        self._quoted: set[int] = set()  # places in the line of bytes shown as ^X after LNEXT

    def configure(self, settings: Settings, keymap: Keymap) -> None:
        self._settings, self._lflag = settings, settings.lflag
        self._echoes, self._doubles_ff = keymap.echoes, keymap.doubles_ff
        self._continuation = CONTINUATION if settings.iflag & abi.IUTF8 else b""

    def clear(self, cause: str | None = None) -> None:
        self._buffer.clear(cause)
        self.printing_erased = False

    def insert(self, run: bytes, quoted: bool = False) -> None:
        if self._echoes:
            self.end_printing_erased()
            self._show(run, quoted)
        self._store(run)

    def insert_mapped(self, byte: int) -> None:
        if self._echoes and byte == ord("\n"):
            self.end_printing_erased()
            self._echo.text(b"\n")
            self._store(b"\n")
        else:
            self.insert(bytes((byte,)))

    def insert_suspend(self, byte: int) -> None:
        self._buffer.suspends.append(self._buffer.end)
        self.insert(bytes((byte,)))

    def replace_backslash(self, typed: int, meant: int) -> bool:
        """False if the line does not end in one."""
        if not self._buffer.typed_line().endswith(b"\\"):
            return False
        self._buffer.replace_newest(meant)
        if self._echoes:
            self._echo.show(bytes((typed,)))
        return True

    def newline(self, byte: int) -> None:
        if self._lflag & (abi.ECHO | abi.ECHONL):
            self._echo.text(b"\n")
        self._buffer.add(bytes((byte,)))
        self._buffer.end_line()

    def end_of_line(self, byte: int) -> None:
        if self._echoes:
            self._show(bytes((byte,)))
        self._store(bytes((byte,)))
        self._buffer.end_line()

    def end_of_file(self, _byte: int) -> None:
        self._buffer.add(b"\0")
        self._buffer.end_line(eof=True)

    def announce_lnext(self) -> None:
        if self._echoes:
            self.end_printing_erased()
            if self._echo.carets:
                self._echo.text(b"^\b")

    def reprint(self, byte: int) -> None:
        if not self._echoes:
            return
        self.end_printing_erased()
        if byte:
            self._echo.show(bytes((byte,)))
        self._echo.text(b"\n")
        if self._dialect.reprints_all_unread:
            self._echo.show(self._buffer.finished_lines())
        self.show_line_again()

    def show_line_again(self) -> None:
        self.disturbed = False
        if self._echoes:
            line, done = self._buffer.typed_line(), 0
            for index in sorted(index for index in self._quoted if index < len(line)):
                self._echo.show(line[done:index])
                self._echo.show(line[index : index + 1], quoted=True)
                done = index + 1
            self._echo.show(line[done:])

    def erase(self, byte: int) -> None:
        line = self._buffer.typed_line()
        if line and self.disturbed and self._echoes and self._dialect.erase_reprints:
            self.reprint(self._settings.cc[abi.VREPRINT])
        if (
            self._dialect.erase_by_keystroke
            and self._lflag & (abi.ECHOE | abi.ECHOPRT) == abi.ECHOE
        ):
            self._buffer.drop_newest(len(line) - self._previous(line, len(line)))
            self._echo.text(WIPE if self._echoes else b" \b")
        elif line:
            self._erase_to(line, self._previous(line, len(line)), None if self._wipes() else byte)
        elif self._echoes and self._dialect.echoes_futile_erase and not self._wipes():
            self._show_erase_key(byte)

    def erase_word(self, _byte: int) -> None:
        line = self._buffer.typed_line()
        keep, in_word = len(line), False
        while (previous := self._previous(line, keep)) < keep:
            if in_word and line[previous] not in WORD:
                break
            keep, in_word = previous, line[previous] in WORD
        self._erase_to(line, keep)

    def kill(self, byte: int) -> None:
        line, needed = self._buffer.typed_line(), self._dialect.kill_wipe_flags
        if self._echoes and self._lflag & needed == needed and self._wipes():
            self._erase_to(line, len(line) - len(line.lstrip(self._continuation)))
        elif line or self._dialect.echoes_futile_erase:
            self._buffer.drop_newest(len(line))
            if self._echoes:
                self.end_printing_erased()
                self._show_erase_key(byte)
            if self._lflag & abi.ECHOK and (self._echoes or self._dialect.erase_by_keystroke):
                self._echo.text(b"\n")

    def end_printing_erased(self) -> None:
        if self.printing_erased:
            self.printing_erased = False
            self._echo.text(b"/")

    def _show(self, run: bytes, quoted: bool = False) -> None:
        if self._buffer.at_line_start():
            self.disturbed = False
            self._quoted.clear()
            self._echo.add(Step.LINE_START)
        if quoted and self._lflag & abi.ICANON and run[0] in self._echo.with_caret_if_quoted:
            self._quoted.add(self._buffer.end - self._buffer.line_start)
        self._echo.show(run, quoted)

    def _store(self, run: bytes) -> None:
        self._buffer.add(run.replace(b"\xff", b"\xff\xff") if self._doubles_ff else run)

    def _wipes(self) -> bool:
        return bool(self._lflag & (abi.ECHOE | abi.ECHOPRT))

    def _previous(self, line: bytes, end: int) -> int:
        """Where the character before `end` starts, or `end` if there is no whole one."""
        start = end - 1
        while start >= 0 and line[start] in self._continuation:
            start -= 1
        return start if start >= 0 else end

    def _erase_to(self, line: bytes, keep: int, key_to_show: int | None = None) -> None:
        if not line:
            return
        self._buffer.drop_newest(len(line) - keep)
        if not self._echoes:
            return
        end = len(line)
        if self._quoted and not self._lflag & abi.ECHOPRT:
            carets = {
                at for at in self._quoted if line[at : at + 1] in self._echo.with_caret_if_quoted
            }
            line = bytes(
                1 if at in carets else byte for at, byte in enumerate(line)
            )  # as wide as ^A
        self._quoted = {index for index in self._quoted if index < keep}
        while end > keep:
            start = self._previous(line, end)
            if key_to_show is None:
                self._show_erasure(line, start, end)
            else:
                self._show_erase_key(key_to_show)
            end = start
        if not keep:
            self.end_printing_erased()

    def _show_erase_key(self, byte: int) -> None:
        (self._echo.show if self._dialect.caret_for_erase else self._echo.text)(bytes((byte,)))

    def _show_erasure(self, line: bytes, start: int, end: int) -> None:
        echo, first = self._echo, line[start]
        if self._lflag & abi.ECHOPRT:
            if not self.printing_erased:
                self.printing_erased = True
                echo.text(b"\\")
            echo.show(bytes((first,)))
            for index in range(start + 1, end):
                echo.text(line[index : index + 1])
                echo.add(Step.BACK_ONE)
        elif first == TAB:
            last_tab = line.rfind(TAB, 0, start)
            columns = self._columns(line[last_tab + 1 : start])
            echo.add(Step.UNTAB_FIRST if last_tab < 0 else Step.UNTAB, bytes((columns % 8,)))
        elif columns := self._columns(line[start:end]):
            echo.text(WIPE * columns)

    def _columns(self, typed: bytes) -> int:
        """How wide the echo of some input with no tab was."""
        carets = len(typed) - len(typed.translate(None, self._echo.with_caret))
        return self._output.width(typed) + 2 * carets
