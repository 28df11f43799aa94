"""The hooks that fail a test for its far ends, and add its ports to the report."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

from fusetty.errors import Error
from fusetty.testing.lasting import LastingMounts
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
        self._making: list[tuple[str, Callable[[], object]]] = []  # with how to tear each down
        self._mounts = LastingMounts()
        self.listener: Callable[[str, Any], None] | None = None  # hears what one test uses, too
        self.is_reported = True  # False for a run of a test that pytest will not show
        self._interrupted: list[tuple[str, str]] = []

    def note(self, event: str, subject: Any) -> None:
        """See observers.py."""
        if event in ("adding", "made") and self._making:
            return  # what a lasting fixture makes is not this test's own
        if event == "remove":
            self._mounts.note_removal(subject)
        elif event == "unmount":
            self._mounts.discard(subject)
        elif event not in ("adding", "made"):
            for name in [""] if self._fixtures is None else dict(self._making):
                self._lasting[name].append((event, subject))
            if event == "mount" and self._making:
                self._mounts.add(subject, *self._making[-1])
        if self._fixtures is not None:
            if not self._usage:
                from fusetty.testing.usage import Usage

                self._usage = Usage(self.is_reported)
            self._usage.note(event, subject)
            if self.listener:
                self.listener(event, subject)

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, Any, None]:
        self._fixtures = set()
        for name in ("", *getattr(item, "fixturenames", ())):
            for event, subject in self._lasting.get(name, ()):
                self.note(event, subject)
        outcome = yield
        usage, self._usage, self._fixtures = self._usage, None, None
        if usage:
            if outcome.excinfo and outcome.excinfo[0] is KeyboardInterrupt:
                self._interrupted = usage.sections()
            usage.close()
        self._mounts.after_test()

    @pytest.hookimpl(hookwrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any, request: Any) -> Generator[None, Any, None]:
        name, lasts = fixturedef.argname, fixturedef.scope != "function"
        if self._fixtures is not None:
            self._fixtures.add(name)
        if lasts:
            self._lasting[name] = []
            self._making.append((name, partial(fixturedef.finish, request)))
        yield
        if lasts:
            self._making.pop()

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, None]:
        __tracebackhide__ = True
        raised, failure = call.excinfo and call.excinfo.value, None
        if self._usage:
            failure = self._usage.far_end_failure(raised)
            try:
                if call.when == "call" and not failure:
                    refuse_ignored(item, self._fixtures or set())
            except Error as error:
                failure = error
            if call.when == "call" and not (failure or raised):
                failure = self._usage.forgotten_far_end()
        fixtures = getattr(item, "fixturenames", ())
        failure = self._mounts.death_behind(failure or raised, fixtures) or failure
        if failure and failure is not raised:
            with pytest.raises(type(failure)) as call.excinfo:
                raise failure
        report = (yield).get_result()
        if self._usage and report.failed:
            report.sections += self._usage.sections()

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        """A test that Ctrl-C has ended gets no report of its own."""
        for title, text in self._interrupted:
            terminalreporter.section(title, sep="-")
            terminalreporter.line(text)
