"""A server started by another process of ours.

It reads its pickled Options from standard input. It then writes one line to standard output, empty
if the nodes are ready and else the reason why not, and closes it.
"""

import contextlib
import os
import pickle
import sys

from fusetty.errors import Error
from fusetty.model.config.options import Options
from fusetty.server import serve


def _report(line: str) -> None:
    with contextlib.suppress(OSError):
        os.write(1, os.fsencode(line) + b"\n")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    os.close(nowhere)


def _unexpected(error: Exception) -> str:
    return f"the server failed: {type(error).__name__}: {error}; try 'fusetty doctor'"


def main() -> None:
    """Serve until told to stop."""
    options: Options = pickle.load(sys.stdin.buffer)
    is_ready = False

    def on_ready() -> None:
        nonlocal is_ready
        is_ready = True
        _report("")

    try:
        serve(options, on_ready)
    except Exception as error:
        if is_ready:
            raise  # nobody reads a report any more, but standard error may be kept
        cause = str(error) if isinstance(error, Error) else _unexpected(error)
        _report(" ".join(cause.splitlines()))
        sys.exit(1)
    finally:
        if options.temporary:
            with contextlib.suppress(OSError):
                options.directory.rmdir()


if __name__ == "__main__":
    main()
