"""A list that is kept on disk, so that memory does not grow with a recording."""

import marshal
import os
import struct
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_SIZE = struct.Struct("I")
_BATCH = 1 << 16  # bytes


class Spool(Generic[Item]):
    """Holds plain values. Any number of readers may go through it, each at its own pace."""

    def __init__(self, items: Iterable[Item]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        batch: list[bytes] = []
        size = 0
        for item in items:
            batch.append(marshal.dumps(item))  # type: ignore[arg-type]
            size += len(batch[-1])
            if size >= _BATCH:
                self._write(batch)
                batch, size = [], 0
        self._write(batch)
        self._file.flush()

    def __iter__(self) -> Iterator[Item]:
        fd, offset = self._file.fileno(), 0
        while prefix := os.pread(fd, _SIZE.size, offset):
            (size,) = _SIZE.unpack(prefix)
            yield from map(marshal.loads, marshal.loads(os.pread(fd, size, offset + _SIZE.size)))
            offset += _SIZE.size + size

    def _write(self, batch: list[bytes]) -> None:
        data = marshal.dumps(batch)
        self._file.write(_SIZE.pack(len(data)) + data)
