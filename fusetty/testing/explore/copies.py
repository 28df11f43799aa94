"""When and how one test's cases are shared out among more processes.

A fork would share the mount and the clock, and would lose the threads of wider-scoped fixtures. So
a worker is a new pytest, with the same arguments, that collects only the files that explore:
see worker.py.
"""

import json
import os
import sys
from collections.abc import Collection
from typing import Any

import pytest

from fusetty.explore.workers import Pool
from fusetty.host import launcher
from fusetty.host.children import python_module
from fusetty.testing import pytest_internals

_MOST_UNASKED = 8  # each has a server and a launcher, and takes a second to start
_KNOWN_TO_BE_SAFE = ("fusetty", "_pytest", "pytest_asyncio", "xdist", "anyio")


class Copies:
    """The workers of one session. They start only when a search is long enough to need them."""

    def __init__(self, config: pytest.Config, items: Collection[pytest.Item]) -> None:
        self._config, self._items = config, items
        self._pool: Pool | None = None

    def pool_for(self, item: pytest.Item, is_thorough: bool) -> Pool | None:
        """None if all of this test's cases are to run here."""
        config = self._config
        asked_for = config.getoption("fusetty_workers")
        if not asked_for and (
            not is_thorough or _has_lasting_fixtures(item) or _is_watched(config)
        ):
            return None
        if not self._pool and (count := asked_for or _unasked_count(config)) > 1:
            self._pool = self._new_pool(count - 1)
            config.add_cleanup(self._pool.close)
        return self._pool

    def _new_pool(self, count: int) -> Pool:
        invocation = self._config.invocation_params
        command = python_module(
            "fusetty.testing.explore.worker",
            json.dumps(list(map(str, sys.path))),
            json.dumps(sorted({str(item.path) for item in self._items})),
            *map(os.fspath, invocation.args),
        )
        return Pool(command, count, dev=bool(launcher.ask("shows_adapters")), cwd=invocation.dir)


def name_of(item: pytest.Item) -> str:
    """The same in a worker. A node ID depends on pytest's arguments, and on xdist."""
    return f"{item.path}::{item.location[2]}"


def _unasked_count(config: pytest.Config) -> int:
    cores = len(os.sched_getaffinity(0))
    share: int = cores // getattr(config, "workerinput", {}).get("workercount", 1)
    return min(max(share, 2), cores, _MOST_UNASKED)  # xdist's other workers may have run dry


def _has_lasting_fixtures(item: Any) -> bool:
    """A worker would set them up a second time, and one may own what there is only one of."""
    used = (
        each for name in item.fixturenames for each in pytest_internals.definitions_of(item, name)
    )
    return any(
        each.scope != "function"
        and (
            each.func.__module__.partition(".")[0] not in _KNOWN_TO_BE_SAFE
            or pytest_internals.wraps_a_setup_method(each)
        )
        for each in used
    )


def _is_watched(config: Any) -> bool:
    """Whether a debugger or a measure of coverage would miss what a worker runs."""
    options = (config.getoption(name, None) for name in ("usepdb", "trace", "cov_source"))
    return bool(any(options) or sys.gettrace() or "pydevd" in sys.modules)
