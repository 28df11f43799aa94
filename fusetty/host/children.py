"""Starting another process of ours."""

import sys
from collections.abc import Sequence
from pathlib import Path

_RUN = (
    "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); import fusetty; del sys.path[0]; "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


def python_module(name: str, *arguments: str, flags: Sequence[str] = ()) -> list[str]:
    """Like python -m, with this very copy of fusetty and nothing from the current directory."""
    # The debugger of VS Code and PyCharm makes each Python that it sees start wait for the editor.
    unseen = ["/usr/bin/env"] if "pydevd" in sys.modules else []
    root = str(Path(__file__).parents[2])
    return [*unseen, sys.executable, *flags, "-P", "-c", _RUN, root, name, *arguments]
