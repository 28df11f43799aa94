"""The hooks that fail a test for its far ends, and add its ports to the report."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from fusetty.errors import Error
from fusetty.testing.marker import refuse_ignored

if TYPE_CHECKING:
    from fusetty.testing.usage import Usage


class Reporter:
    """Learns what each test uses, and adds it to the report of one that fails."""

    def __init__(self) -> None:
        self._usage: Usage | None = None
        self._fixtures: set[str] | None = None  # those set up so far, during a test
        # What outlasts a test, by the name of the fixture that made it; "" is for imports.
        self._lasting: dict[str, list[tuple[str, object]]] = {"": []}
        self._making: list[str] = []

    def note(self, event: str, subject: object) -> None:
        if event != "unmount":
            for name in [""] if self._fixtures is None else self._making:
                self._lasting[name].append((event, subject))
        if self._fixtures is not None:
            from fusetty.testing.usage import Usage

            self._usage = self._usage or Usage()
            self._usage.note(event, subject)

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, Any, None]:
        self._fixtures = set()
        for name in ("", *getattr(item, "fixturenames", ())):
            for event, subject in self._lasting.get(name, ()):
                self.note(event, subject)
        yield
        usage, self._usage, self._fixtures = self._usage, None, None
        if usage:
            usage.close()

    @pytest.hookimpl(hookwrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, Any, None]:
        name, lasts = fixturedef.argname, fixturedef.scope != "function"
        if self._fixtures is not None:
            self._fixtures.add(name)
        if lasts:
            self._lasting[name] = []
            self._making.append(name)
        yield
        if lasts:
            self._making.pop()

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, None]:
        __tracebackhide__ = True
        if self._usage:
            raised = call.excinfo and call.excinfo.value
            failure = self._usage.far_end_failure(raised)
            try:
                if call.when == "call" and not failure:
                    refuse_ignored(item, self._fixtures or set())
            except Error as error:
                failure = error
            if failure and failure is not raised:
                with pytest.raises(type(failure)) as call.excinfo:
                    raise failure
        report = (yield).get_result()
        if self._usage and report.failed:
            for name, text in self._usage.reports().items():
                report.sections.append((f"fusetty trace of {name}", text))
