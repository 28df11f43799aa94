"""The process that runs the terminal emulator: python -m fusetty.server.painter."""

import contextlib
import resource
import struct
import sys

REQUEST = struct.Struct("4I")  # console, rows, columns, bytes of output that follow
REPLY = struct.Struct("I")  # bytes of text that follow
_MEMORY_LIMIT = 1 << 30
_SLICE = 1024


def main() -> None:
    import pyte  # slow to import, and the server needs only the two structures above

    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_LIMIT, _MEMORY_LIMIT))
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    emulators: dict[int, tuple[pyte.Screen, pyte.ByteStream]] = {}
    while header := requests.read(REQUEST.size):
        console, rows, columns, size = REQUEST.unpack(header)
        if console not in emulators:
            screen = pyte.Screen(columns, rows)
            emulators[console] = screen, pyte.ByteStream(screen)
        screen, stream = emulators[console]
        screen.resize(rows, columns)
        # pyte raises on some malformed sequences. Fed one at a time, they cost only themselves.
        for index, piece in enumerate(requests.read(size).split(b"\x1b")):
            data = b"\x1b" + piece if index else piece
            while data:
                try:
                    stream.feed(data[:_SLICE])
                    data = data[_SLICE:]
                except Exception:
                    data = data[_sequence_length(data) :]
        lines = (
            "".join(screen.buffer[row][column].data[:8] for column in range(columns))
            for row in range(rows)
        )
        text = "".join(_plain(line).rstrip() + "\n" for line in lines).encode()
        with contextlib.suppress(BrokenPipeError):
            replies.write(REPLY.pack(len(text)) + text)
            replies.flush()


def _sequence_length(data: bytes) -> int:
    """How far it is to the end of a control sequence."""
    return next((at + 1 for at in range(2, min(len(data), _SLICE)) if data[at] >= 0x40), _SLICE)


def _plain(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)


if __name__ == "__main__":
    main()
