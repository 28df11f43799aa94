import pytest


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """pytest 8.0 cuts the lines of its short summary to the width, even with -vv."""
    monkeypatch.setenv("COLUMNS", "400")
