"""Attach: a real serial port, a TCP socket or a command behind a port. Each is a `Peer`."""
