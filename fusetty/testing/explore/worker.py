"""A pytest that runs cases for the searches of another. copies.py starts it."""

import contextlib
import json
import os
import sys
from typing import Any

import pytest

from fusetty.errors import Error
from fusetty.explore import workers
from fusetty.explore.target import Target
from fusetty.testing import pytest_internals
from fusetty.testing.explore import background
from fusetty.testing.explore.copies import name_of
from fusetty.testing.explore.exploration import Exploration
from fusetty.testing.explore.plugin import EXPLORER

# These would write over the first pytest's files, start more workers, or leave the test out.
_OVERRIDDEN: dict[str, object] = {
    "basetemp": None,
    "xmlpath": None,
    "htmlpath": None,
    "report_log": None,
    "log_file": os.devnull,
    "debug": None,
    "cacheclear": False,
    "lf": False,
    "stepwise": False,
    "stepwise_skip": False,
    "stepwise_reset": False,
    "numprocesses": None,
    "tx": [],
    "dist": "no",
    "distload": False,
    "looponfail": False,
}


class Worker:
    """The plugin. It ends the process before any other can write a report or a cache."""

    def __init__(self, files: list[str]) -> None:
        self._files = files

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Any:
        vars(config.option).update(_OVERRIDDEN)
        config.args = self._files
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        explorer: Any = session.config.pluginmanager.get_plugin(EXPLORER)
        items = {name_of(item): item for item in session.items}

        def prepare(name: str) -> tuple[Exploration, list[Target]] | None:
            if not (item := items.get(name)):
                return None
            pytest_internals.tear_down_for(session, item)
            exploration: Exploration = explorer.exploration(item)
            with contextlib.suppress(Error):
                return None if exploration.run_clean() else (exploration, exploration.targets())
            return None

        try:
            with background.threads():
                workers.serve(prepare)
        finally:
            pytest_internals.tear_down_for(session, None)
        return True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self) -> Any:
        os._exit(0)
        yield


if __name__ == "__main__":
    sys.path[:], files = map(json.loads, sys.argv[1:3])
    pytest.main(sys.argv[3:], plugins=[Worker(files)])
