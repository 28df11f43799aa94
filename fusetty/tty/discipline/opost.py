"""Output processing, and the column that it leaves the cursor in."""

from fusetty.model import abi
from fusetty.model.dialects.dialect import Dialect, Extra
from fusetty.model.settings import Settings
from fusetty.tty.discipline import characters
from fusetty.tty.discipline.characters import BS, CR, EOT, NL, TAB, XCASE_SYMBOLS, any_of
from fusetty.tty.discipline.delays import delays_for

Piece = bytes | float  # bytes to send, or seconds to hold the line


class OutputProcessor:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self.column = 0
        self.line_column = 0  # where the line being typed began; erasing a tab needs it

    def configure(self, settings: Settings, xcase: bool) -> None:
        dialect, oflag = self._dialect, settings.oflag
        self._oflag = oflag
        self.enabled = bool(oflag & abi.OPOST)
        self._upper = bool(oflag & abi.OLCUC) or (xcase and dialect.xcase_folds)
        self._zero_width = characters.CONTROL
        if settings.iflag & abi.IUTF8:
            self._zero_width += characters.CONTINUATION
        self._delays = delays_for(oflag) if Extra.DELAYS in dialect.extras else {}
        self._dropped = {EOT} if oflag & abi.ONOEOT and Extra.ONOEOT in dialect.extras else set()
        self._drops_all_cr = bool(oflag & abi.ONLRET) and dialect.onlret_drops_cr
        self._spelled = {byte: byte for byte in characters.ASCII_UPPER} if xcase else {}
        if xcase and dialect.xcase_symbols:
            self._spelled |= XCASE_SYMBOLS
        special = {BS, TAB, NL, CR, *self._delays, *self._dropped}
        self._find_in_echo = any_of(special).search
        self._find_in_output = any_of({*special, *self._spelled}).search
        self._lines_in_bulk = not (
            oflag & (abi.OCRNL | abi.ONOCR)
            or oflag & abi.TABDLY == abi.TAB3
            or self._upper
            or self._delays
            or self._dropped
            or self._drops_all_cr
            or self._spelled
        )
        self._only_adds_cr = self.enabled and self._lines_in_bulk and bool(oflag & abi.ONLCR)

    def process(self, data: bytes, room: int, out: list[Piece], echo: bool = False) -> int:
        """Add at most `room` bytes to `out`, and return how much of `data` they stand for."""
        data = data[:room]
        if not self.enabled:
            out.append(data)
            return len(data)
        done = 0
        if self._lines_in_bulk:
            done, lines = self._up_to_last_line_end(data, room)
            if done:
                out.append(lines)
                room -= len(lines)
        find = self._find_in_echo if echo else self._find_in_output
        while done < len(data) and room > 0:
            match = find(data, done, done + room)
            stop = match.start() if match else min(len(data), done + room)
            if stop > done:
                run = data[done:stop]
                if self._upper:
                    run = run.translate(characters.TO_UPPER)
                self.column += self.width(run)
                out.append(run)
                room -= len(run)
                done = stop
            elif (used := self._put_special(data[done], room, out)) is None:
                break
            else:
                room -= used
                done += 1
        return done

    def whole_lines(self, data: bytes, room: int) -> bytes | None:
        """What `data` becomes, if it ends a line, needs only ONLCR, and is sure to fit."""
        if not (self._only_adds_cr and data[-1:] == b"\n" and 2 * len(data) <= room):
            return None
        self.column = self.line_column = 0
        return data.replace(b"\n", b"\r\n")

    def width(self, run: bytes) -> int:
        return len(run.translate(None, self._zero_width))

    def _up_to_last_line_end(self, data: bytes, room: int) -> tuple[int, bytes]:
        """Convert everything up to the last return to column 0 in one step."""
        onlcr = self._oflag & abi.ONLCR
        if onlcr and len(data) + data.count(NL) > room:
            data = data[: max(room // 2, room - data.count(NL))]
        newline = data.rfind(NL) if self._oflag & (abi.ONLCR | abi.ONLRET) else -1
        length = max(newline, data.rfind(CR)) + 1
        if length:
            self.column = self.line_column = 0
        return length, data[:length].replace(b"\n", b"\r\n") if onlcr else data[:length]

    def _put_special(self, byte: int, room: int, out: list[Piece]) -> int | None:
        """Return the room used, or None, having changed nothing, if there is too little."""
        before = self.column, self.line_column
        pieces = self._expand(byte)
        size = size_of(pieces)
        if size > room:
            self.column, self.line_column = before
            return None
        out += pieces
        return size

    def _expand(self, byte: int) -> list[Piece]:
        oflag, after_mapping = self._oflag, self._dialect.drops_cr_after_mapping
        drops_cr = self._drops_all_cr or (oflag & abi.ONOCR and not self.column)
        if byte in self._dropped:
            return []
        if byte in self._spelled:
            self.column += 2
            return [bytes((characters.BACKSLASH, self._spelled[byte]))]
        if byte == NL:
            adds_cr = oflag & abi.ONLCR and not (drops_cr and after_mapping)
            pieces = self._move(CR, 0) if adds_cr else []
            pieces += self._move(NL, 0 if oflag & abi.ONLRET else self.column)
            self.line_column = self.column
            return pieces
        if byte == CR:
            if drops_cr and not (oflag & abi.OCRNL and after_mapping):
                return []
            if oflag & abi.OCRNL and not oflag & abi.ONLRET:
                return self._move(NL, self.column)
            self.line_column = 0
            return self._move(NL if oflag & abi.OCRNL else CR, 0)
        if byte == TAB:
            spaces = 8 - self.column % 8
            pieces = self._move(TAB, self.column + spaces)
            return [b" " * spaces] if oflag & abi.TABDLY == abi.TAB3 else pieces
        return self._move(byte, max(0, self.column - (byte == BS)))

    def _move(self, byte: int, column: int) -> list[Piece]:
        """Send a byte that takes the cursor to `column`, and then its delay."""
        distance, self.column = abs(column - self.column), column
        delay, sent = self._delays.get(byte), bytes((byte,))
        if delay is None:
            return [sent]
        if self._oflag & abi.OFILL:
            return [sent + (b"\x7f" if self._oflag & abi.OFDEL else b"\0") * delay.fill]
        return [sent, delay.seconds * (min(distance, 132) if delay.per_column else 1)]


def size_of(pieces: list[Piece]) -> int:
    return sum([len(piece) for piece in pieces if isinstance(piece, bytes)])
