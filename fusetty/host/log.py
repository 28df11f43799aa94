"""The launcher's log. FUSETTY_LOG=debug has it say what it decided, and which errors it ignored.

A module logs its decisions with `logging.getLogger(__name__).debug`. Warnings and errors are shown
without the variable too, each once.
"""

import logging
import os
import sys
from types import TracebackType

from fusetty.errors import Error
from fusetty.model.text import printable

_LEVELS = {"": logging.WARNING, "warning": logging.WARNING, "debug": logging.DEBUG}
_MOST_REMEMBERED = 1000


class StandardError(logging.Handler):
    """Writes the log to a copy of standard error, from now until `close`.

    The supervisor may outlive the command, and whoever reads that stream must see its end.
    """

    def __init__(self) -> None:
        if (setting := os.environ.get("FUSETTY_LOG", "")) not in _LEVELS:
            raise Error(f"FUSETTY_LOG is {setting!r}; set it to debug or warning, or unset it")
        super().__init__()
        self._is_debugging, self._said = setting == "debug", set[str]()
        self._fd = os.dup(2) if sys.stderr else None
        form = "%(relativeCreated)9.3f %(module)s: " * self._is_debugging + "%(message)s"
        self.setFormatter(logging.Formatter(f"fusetty run: {form}"))
        logger = logging.getLogger("fusetty")
        logger.setLevel(_LEVELS[setting])
        logger.handlers, logger.propagate = [self], False

    def emit(self, record: logging.LogRecord) -> None:
        """Only a debug log has tracebacks, and says the same thing twice."""
        if not self._is_debugging:
            if (message := record.getMessage()) in self._said or len(self._said) > _MOST_REMEMBERED:
                return
            self._said.add(message)
            record.exc_info = None
        text = "".join(f"{printable(line)}\n" for line in self.format(record).split("\n"))
        try:
            if self._fd is not None:
                os.write(self._fd, text.encode(errors="backslashreplace"))
        except OSError:
            pass  # there is nowhere left to say so

    def close(self) -> None:
        """What is logged afterwards is lost."""
        self.acquire()
        fd, self._fd = self._fd, None
        self.release()
        if fd is not None:
            os.close(fd)


def ignored(error: BaseException) -> None:
    """Log an error that the caller has caught, and will do nothing about."""
    _log_ignored(error, sys._getframe(1).f_globals["__name__"])


class ignoring:
    """Like contextlib.suppress, but the debug log says what was ignored, and where."""

    __slots__ = ("_kinds",)

    def __init__(self, *kinds: type[BaseException]) -> None:
        self._kinds = kinds

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> bool:
        if error is None or trace is None or not isinstance(error, self._kinds):
            return False
        _log_ignored(error, trace.tb_frame.f_globals["__name__"])
        return True


def _log_ignored(error: BaseException, module: str) -> None:
    if (logger := logging.getLogger(module)).isEnabledFor(logging.DEBUG):
        kind = type(error).__name__
        where = sys._getframe(2).f_code.co_name
        logger.debug("%s ignores %s: %s", where, kind, error, stacklevel=3)
