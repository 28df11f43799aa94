"""Rfc2217Server: a port served over TCP, with one session for each client."""
