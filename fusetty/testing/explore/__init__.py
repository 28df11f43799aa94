"""Exploring: one clean run, and then one run for each way in which its wire could go wrong.

The fixture and `fusetty explore` share tap, transcript, plan, patience, search and report.
Only plugin.py is loaded in projects that do not use the fixture.
"""

PROPERTY = "fusetty explore"  # holds the summary of a search, in a report and in JUnit XML
