"""A real device as a port's far end, with the conversation saved as a recording."""

import contextlib
import os
import select
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.attach.attach import Attach
from fusetty.host.monotonic import monotonic
from fusetty.model.config.options import PathLike
from fusetty.traces import recording
from fusetty.traces.recording_writer import RecordingWriter, keeping_what_is_same

_QUIET = 0.5  # seconds with no event, after which all so far is in the file
_LARGEST_RENEWED = 1 << 22  # bytes of a recording that is compared with the one that it replaces


class RecordingAttach(Attach):
    """The file is left as it was until a program has opened the port."""

    def __init__(self, port: Port, device: PathLike, path: PathLike) -> None:
        super().__init__(port, device=device)
        self._path = Path(path)
        self._old_lines = _old_lines(self._path)
        self._file: TextIO | None = None

    @property
    def was_used(self) -> bool:
        """Whether a program has opened the port."""
        return self._file is not None

    def _open(self) -> None:
        super()._open()
        self._trace = self.port.trace()
        self._writer = RecordingWriter(self.port.status()["lines"])
        self._flush_at: float | None = None

    def _wanted(self) -> dict[int, int]:
        return super()._wanted() | {self._trace.fileno(): select.POLLIN}

    def _serve(self, ready: dict[int, int]) -> None:
        super()._serve(ready)
        if self._trace.fileno() in ready:
            self._take_events()

    def _take_events(self) -> None:
        with contextlib.suppress(EOFError):  # the port has been removed
            self._save(self._writer.add(self._trace.read()))
        if self._flush_at is None:
            self.call_later(_QUIET, self._flush_if_quiet)
        self._flush_at = monotonic() + _QUIET

    def _flush_if_quiet(self) -> None:
        if self._flush_at and (left := self._flush_at - monotonic()) > 0:
            self.call_later(left, self._flush_if_quiet)
        else:
            self._flush_at = None
            self._save(self._writer.flush())

    def _save(self, lines: list[str]) -> None:
        if lines:
            with self._explaining():
                self._file = self._file or self._path.open("w", encoding="ascii")
                print(*lines, sep="\n", file=self._file, flush=True)

    def _close(self) -> None:
        """The recording ends before the port's lines are put back."""
        try:
            with self._trace:
                self._take_events()
                self._save(self._writer.flush())
            if self._file:
                with self._explaining():
                    self._file.close()
                    self._keep_what_is_same()
        finally:
            super()._close()

    def _keep_what_is_same(self) -> None:
        if self._old_lines and self._path.stat().st_size <= _LARGEST_RENEWED:
            lines = keeping_what_is_same(self._old_lines, self._path.read_text().splitlines())
            self._path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Error(f"{self._path} is not whole: {error.strerror}") from None


def _old_lines(path: Path) -> list[str]:
    """Raises Error if the file cannot be written, or is one that should not be replaced."""
    if not os.access(path if path.exists() else path.parent, os.W_OK) or path.is_dir():
        raise Error(f"{path} cannot be written; check its directory and permissions")
    if path.is_char_device() and path != Path(os.devnull):
        raise Error(f"{path} is a device; name the device first, and then the file")
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(_LARGEST_RENEWED)
    lines = text.splitlines()
    if text.strip() and not recording.recognises(lines[:100]):
        raise Error(f"{path} is not a recording, and would be lost; remove it, or name another")
    return lines if len(text) < _LARGEST_RENEWED else []
