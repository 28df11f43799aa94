"""The options of @pytest.mark.fusetty."""

from __future__ import annotations

from typing import Any

import pytest

from fusetty.errors import Error

OPTIONS = (
    *("profile", "settings", "pacing", "adapter", "usb", "firmware", "cable"),
    *("links", "properties", "group", "mode", "clock"),
)
CLOCKS = ("real", "simulated")
SHAPED = {"serial_pair", "serial_port"}  # by the marker


def options_of(item: pytest.Item) -> dict[str, Any]:
    from fusetty.model.text import unknown

    options: dict[str, Any] = {}
    for marker in reversed(list(item.iter_markers("fusetty"))):
        if marker.args:
            raise Error("the fusetty marker takes only keywords, such as settings='9600'")
        for name in marker.kwargs.keys() - set(OPTIONS):
            raise unknown("option of the fusetty marker", name, OPTIONS)
        options |= marker.kwargs
    options.pop("clock", None)
    return options


def clock_of(item: pytest.Item) -> object:
    """The clock that the nearest marker asks for, or None."""
    markers = item.iter_markers("fusetty")
    return next((marker.kwargs["clock"] for marker in markers if "clock" in marker.kwargs), None)


def check_clock(item: pytest.Item) -> None:
    """Raise Error if the test cannot have the clock that it asks for."""
    if (wanted := clock_of(item)) is None:
        return
    from fusetty.host.clock import is_simulated
    from fusetty.model.text import unknown

    if wanted not in CLOCKS:
        raise unknown("clock", wanted, CLOCKS)
    if wanted == "simulated" and not is_simulated():
        raise Error("this test needs the simulated clock; run pytest --fusetty-clock=simulated")


def refuse_ignored(item: pytest.Item, fixtures: set[str]) -> None:
    """Only in the test's own markers: one on a class or module may be for other tests there."""
    own = {
        name: value
        for marker in item.own_markers
        if marker.name == "fusetty"
        for name, value in marker.kwargs.items()
        if name != "clock"
    }
    if own and not fixtures & SHAPED:
        raise Error(
            "the fusetty marker shapes only serial_port and serial_pair, and this test has "
            "neither; give its options to add_port, add_cable or fusetty.mount"
        )
    if own.get("cable", "loopback") != "loopback" and "serial_pair" not in fixtures:
        raise Error(
            f"serial_port cannot have cable={own['cable']!r}; use 'loopback', or serial_pair"
        )
