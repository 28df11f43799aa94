"""Ports that come and go: the devices that they belong to, their names, and telling launchers."""
