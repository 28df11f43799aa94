"""The arguments of explore()."""

import pytest

from fusetty.errors import Error
from fusetty.testing.explore.options import Defaults, Options


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"may_raise": ValueError("x")}, "use an exception class"),
        ({"only": []}, "leave no disturbance"),
        ({"only": "drop", "skip": ["drop"]}, "leave no disturbance"),
        ({"skip": 3}, "use a name"),
        ({"expected": [1]}, "use a name"),
        ({"budget": 0}, "count of cases"),
        ({"seed": "x"}, "whole number"),
        ({"timeout": -1}, "timeout"),
        ({"port": 3}, "use the Port"),
        ({"thorough": "no"}, "thorough"),
        ({"must_judge": "no"}, "must_judge"),
        ({"recover_within": -1}, "recover_within"),
        ({"meanwhile": 2222}, "use a function that takes no arguments"),
        ({"meanwhile": lambda channel: None}, "use a function that takes no arguments"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(Error, match=cause):
        Options(Defaults(), **options)


def test_may_return_is_refused_if_assertions_are_plain():
    with pytest.raises(Error, match="drop --assert=plain"):
        Options(Defaults(sees_comparisons=False), may_return=None)


@pytest.mark.parametrize(("given", "is_thorough"), [(None, True), (False, False)])
def test_a_block_overrides_the_flag(given, is_thorough):
    assert Options(Defaults(thorough=True), thorough=given).is_thorough is is_thorough
