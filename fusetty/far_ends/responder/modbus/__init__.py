"""A Modbus RTU server: its units' tables, the application protocol, and the serial framing.

It uses no Modbus library. Those are what users test, at versions of their own choosing, and a
device that shared their code would share their mistakes.
"""
