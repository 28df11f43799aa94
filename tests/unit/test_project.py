"""Promises about the project itself."""

import inspect
import pkgutil
import re
from pathlib import Path

import fusetty

PACKAGE = Path(fusetty.__file__).parent


def test_the_package_has_few_names_at_its_top():
    assert (
        len({module.name for module in pkgutil.iter_modules([str(PACKAGE)])} - {"__main__"}) <= 16
    )


def test_every_public_name_is_explained():
    assert all(getattr(fusetty, name).__doc__ for name in fusetty.__all__)


def test_every_public_member_is_explained():
    classes = filter(inspect.isclass, (getattr(fusetty, name) for name in fusetty.__all__))
    bare = [
        f"{owner.__name__}.{name}"
        for owner in classes
        for name, member in inspect.getmembers(owner, lambda value: hasattr(value, "__get__"))
        if not name.startswith("_") and not hasattr(Exception, name) and not inspect.getdoc(member)
    ]
    assert bare == []


def test_no_pattern_repeats_a_group_possessively():
    """Before 3.11.5, as in Debian 12, Python matches those wrongly. An atomic group is sound."""
    sources = PACKAGE.rglob("*.py")
    assert [path.name for path in sources if re.search(r"\)[*+?]\+", path.read_text())] == []
