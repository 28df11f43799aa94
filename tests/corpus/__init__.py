"""Careful drivers, twins with one line spoiled, and bugs rebuilt from public reports."""
