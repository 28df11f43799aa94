"""The parts of the pytest plugin: fixtures, the marker and a failed test's report.

What pytest_plugin.py imports at its top loads in projects that do not use us, so it is kept light.
"""
