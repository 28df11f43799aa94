"""Modem: a Hayes modem. modem.py is the far end, and hayes/ its logic."""
