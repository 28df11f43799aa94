"""The `explore` fixture: it runs a pytest item as the cases of `fusetty.explore`.

Only plugin.py is loaded in projects that do not use the fixture.
"""

PROPERTY = "fusetty explore"  # holds the summary of a search, in a report and in JUnit XML
